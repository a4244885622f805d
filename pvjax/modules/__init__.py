"""One model for a whole module, across irradiance and temperature."""

"""Five published studies, run again. Each is a function from a `Bench` to some `Section`s."""

from pvjax.study.papers.deaconu import deaconu
from pvjax.study.papers.gao import gao
from pvjax.study.papers.louzazni import louzazni
from pvjax.study.papers.olikh import olikh, olikh_loss, olikh_set, olikh_single
from pvjax.study.papers.patel import patel

PAPERS = {
    study.__name__.replace("_", "-"): study
    for study in (olikh, olikh_single, olikh_set, olikh_loss, gao, louzazni, patel, deaconu)
}

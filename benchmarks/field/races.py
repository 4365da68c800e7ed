"""The four Markov chains of the field test, written as races, and three larger ones."""

import adaptis as ais
from studies import epidemic, kinetics, repairable

from .models import tandem_redrawn


def busy_tandem(path):
    front, back = 1, 0
    while front + back and not path.reached(front + back):
        which, _ = path.race("event", (0.1, 0.45 * (front > 0), 0.45 * (back > 0)), state=(front, back))
        front += (1, -1, 0)[which]
        back += (0, 1, -1)[which]
    return front + back


def tandem_race():
    model = ais.PathModel(busy_tandem, {"event": ais.Choice(["arrival", "transfer", "departure"])})
    return ais.Study(model.above(24), exact=tandem_redrawn().exact)


RACES = {
    "birth_death_race": kinetics.study,
    "futile_cycle_race": lambda: kinetics.study("futile cycle"),
    "tandem_race": tandem_race,
    "repairable_plant_race": lambda: repairable.study((1e-3, 2e-3, 1.5e-3)),
    "six_groups": repairable.study,
    "epidemic": epidemic.study,
}

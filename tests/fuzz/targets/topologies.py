"""A topology file gives a scenario that can be read back, or a message that names the file."""

from overlayd.config.errors import InputError
from overlayd.config.loader import dump_scenario, load_scenario
from overlayd.solver.topology.importing import Choices, import_scenario
from tests.fuzz.scratch import file_with
from tests.solver.test_import import BRITE, GML, GRAPHML, SNDLIB, SNDLIB_XML

SAMPLES = [text.encode() for text in (GML, GRAPHML, BRITE, SNDLIB, SNDLIB_XML)]
QUICK_CASES = 200


def check(data):
    with file_with(data) as path:
        try:
            scenario, _ = import_scenario(path, Choices(hosts=3, default_capacity=1e9))
        except InputError as error:
            assert str(error).startswith(str(path))
            return
    with file_with(dump_scenario(scenario).encode()) as path:
        assert load_scenario(path).model_dump() == scenario.model_dump()

import copy
import json
import pickle

import numpy as np

from estimation.messages import Message, Wording


class HeatWarning(Wording):
    HOT = "{name} reached {temperature_c:.0f} °C."


def test_a_message_is_its_sentence_and_keeps_its_code_and_values_when_stored():
    message = HeatWarning.HOT(name="{a}.csv", temperature_c=np.float64(95.2))
    stored = Message(**json.loads(json.dumps(message.as_json())))
    for found in (message, stored, copy.deepcopy(message), pickle.loads(pickle.dumps(message))):
        assert found == "{a}.csv reached 95 °C."
        assert (found.code, found.values) == ("heat_warning.hot", {"name": "{a}.csv", "temperature_c": 95.2})

"""Pin the host adapters' public names, as tests/test_interface.py does the core's."""

import importlib
import inspect

import pytest

PROMISED = {
    "nautilus": {
        "attach": "engine models horizon fill_orders cancel_rule keep_log fill_model "
        "value_estimator plugins adapt venue",
        "OrderValuation": "",
        "QueueTracker": "find replay subscribe value",
        "QueueTrackerConfig": "",
        "QueueExecAlgorithm": "on_order",
        "to_data": "instrument book trades read",
    },
    "hftbacktest": {
        "attach": "hbt model asset horizon cancel_rule depth max_orders max_age adapt",
        "closest_queue_model": "model book trades cancel_rule read",
        "to_events": "book trades tick read",
        "QueueModel": "apply",
        "QueueValuer": "decide fair_value order_value queue_ahead queue_value update value value_new",
    },
}


@pytest.mark.parametrize(("name", "host"), [("nautilus", "nautilus_trader"), ("hftbacktest", "hftbacktest")])
def test_names_arguments_and_methods_are_as_promised(name, host):
    pytest.importorskip(host)
    adapter = importlib.import_module(f"lob_equilibrium_adapters.{name}")
    assert sorted(adapter.__all__) == sorted(PROMISED[name])
    for public, words in PROMISED[name].items():
        thing = getattr(adapter, public)
        if inspect.isfunction(thing):
            assert list(inspect.signature(thing).parameters) == words.split()
        else:
            assert set(words.split()) <= set(dir(thing))

"""Results are the same to the byte on any number of cores, and users' own code stays on their thread."""

import os
import subprocess
import sys
import threading

import numba
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lob_equilibrium_plugin as lob
from lob_equilibrium_plugin.model.file import to_json
from lob_equilibrium_plugin.threads import work_behind
from replay.venue import MODEL
from support import orders_at_best, quietly

SOLVES_AFRESH = True


@pytest.fixture(scope="module")
def market():
    book, trades = (table.to_pandas() for table in lob.simulate(MODEL, 7200))
    orders = orders_at_best(book, 1)
    return book, trades, orders.sample(60_000, replace=True, random_state=0)


def test_a_model_and_its_values_do_not_depend_on_the_cores(market, monkeypatch):
    (book, trades, orders), results = market, []
    for cores in (1, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", cores)
        model = quietly(lob.calibrate, book[: len(book) // 2], trades)
        results.append((to_json(model), quietly(lob.value_orders, model, book, orders, trades)))
    assert results[0] == results[1]


def test_nor_on_the_threads_of_blas_which_are_left_as_they_were(market):
    (book, trades, _), models = market, []
    quietly(lob.calibrate, book, trades)  # a first run loads another BLAS
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            models.append(to_json(quietly(lob.calibrate, book, trades)))
            assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {threads}
    assert models[0] == models[1]


def test_many_orders_get_the_values_that_each_would_among_few(market):
    book, trades, orders = market
    among_many = lob.value_orders(MODEL, book, orders, trades)[:500]
    assert among_many == lob.value_orders(MODEL, book, orders[:500], trades)


def test_a_plugins_estimator_and_the_progress_are_called_on_the_users_thread(market):
    (book, trades, orders), threads, plugins = market, set(), lob.Plugins()

    def note(_):
        threads.add(threading.get_ident())
        return lob.Fills(0.5)

    plugins.fill_models["noting"] = note
    lob.value_orders(MODEL, book, orders, trades, fill_model="noting", plugins=plugins)
    lob.calibrate(book, trades, "paper", progress=note)
    assert threads == {threading.get_ident()}


def test_a_fault_in_a_thread_reaches_the_caller_and_stops_the_reading():
    items = iter(range(100))
    with pytest.raises(ZeroDivisionError):
        work_behind(lambda item: 1 / (item - 3), items)
    assert next(items) < 10


def test_a_users_thread_may_outlive_the_main_one():
    code = """if True:
        import threading
        from lob_equilibrium_plugin.threads import in_parallel, read_ahead

        def late():
            threading.main_thread().join()
            print(in_parallel(abs, [-1, -2, -3]), list(read_ahead(each for each in "abc")))

        threading.Thread(target=late).start()
    """
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_NUM_THREADS": "2"}, text=True
    )
    assert printed == "[1, 2, 3] ['a', 'b', 'c']\n"

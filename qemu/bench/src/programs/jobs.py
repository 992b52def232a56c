"""The workloads that are Python libraries, and the server that runs them.

Importing takes longer than most of the jobs, and reads nothing from the disk under test. So the server imports
once, and forks for each request. Requests and replies are lines of JSON; python.rs has their fields.
"""

import importlib
import json
import os
import random
import sys
import time
import traceback

JOBS = {}


def job(*modules):
    """Declares a job and what it imports. A job returns the buffers that it read, which are summed untimed."""

    def declare(function):
        JOBS[function.__name__] = function, modules
        return function

    return declare


@job("lmdb")
def lmdb_gets(count):
    import lmdb

    keys = random.sample(range(250_000), count)
    with lmdb.open(".", readonly=True, lock=False).begin() as view:
        return [view.get(b"%08d" % key) for key in keys]


@job("safetensors.numpy")
def all_tensors():
    from safetensors.numpy import load_file

    return load_file("model.safetensors").values()


@job("safetensors.numpy")
def three_tensors():
    from safetensors import safe_open

    with safe_open("model.safetensors", "numpy") as model:
        return [model.get_tensor(f"layers.{layer}.query") for layer in (1, 5, 8)]


@job("numpy")
def memmap_rows(count):
    import numpy

    vectors = numpy.load("vectors.npy", mmap_mode="r")
    return [vectors[random.sample(range(len(vectors)), count)]]


@job("duckdb")
def duckdb_query():
    import duckdb

    query = "SELECT count(*), max(c3), min(c12) FROM 'events.parquet' WHERE c7 % 10 = 0"
    return [repr(duckdb.connect().execute(query).fetchall()).encode()]


@job("pyarrow.parquet", "pyarrow.dataset")
def two_columns():
    from pyarrow.parquet import read_table

    table = read_table("events.parquet", columns=["c3", "c12"])
    return (chunk.to_numpy() for column in table.columns for chunk in column.chunks)


@job()
def shuffled_epoch():
    names = sorted(os.listdir())
    random.shuffle(names)
    photos = []
    for name in names:
        with open(name, "rb") as photo:
            photos.append(photo.read())
    return photos


@job("psycopg2")
def point_queries(flag):
    """Looks up random orders, 2 ms apart, for as long as the file `flag` exists."""
    import psycopg2

    connection = psycopg2.connect("")
    connection.autocommit = True
    cursor = connection.cursor()
    cursor.execute("PREPARE look_up AS SELECT amount FROM orders WHERE id = $1")
    cursor.execute("EXECUTE look_up(0)")
    while not os.path.exists(flag):
        time.sleep(0.005)
    while os.path.exists(flag):
        order = random.randrange(262_144)
        start = time.perf_counter()
        cursor.execute(f"EXECUTE look_up({order})")
        LATENCIES.append(time.perf_counter() - start)
        if cursor.fetchall() != [(order % 97,)]:
            raise ValueError(f"order {order} is wrong")
        time.sleep(0.002)
    connection.close()
    return []


LATENCIES = []


def checksum(buffer):
    """Adds words, since a real hash would cost an emulated CPU more than the job did."""
    import numpy

    data = memoryview(buffer).cast("B")
    words = numpy.frombuffer(data, "u8", len(data) // 8)
    return int(words.sum()) + sum(data[len(words) * 8 :]) + len(data)


def perform(function, request):
    if request["cgroup"]:
        with open(os.path.join(request["cgroup"], "cgroup.procs"), "w") as members:
            members.write("0")
    os.chdir(request["folder"])
    random.seed(1)
    start = time.perf_counter()
    buffers = function(*request["arguments"])
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "output": str(sum(map(checksum, buffers))), "latencies": LATENCIES}


def in_child(function, request):
    reader, writer = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            reply = {"Ok": perform(function, request)}
        except Exception:
            reply = {"Err": traceback.format_exc()}
        with open(writer, "w") as pipe:
            json.dump(reply, pipe)
        os._exit(0)
    os.close(writer)
    with open(reader) as pipe:
        reply = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return reply if status == 0 else json.dumps({"Err": f"Python ended with status {status}"})


for line in sys.stdin:
    request = json.loads(line)
    function, modules = JOBS[request["job"]]
    for module in ("numpy", *modules):
        importlib.import_module(module)
    print(in_child(function, request) if "folder" in request else '{"Ok": {}}', flush=True)

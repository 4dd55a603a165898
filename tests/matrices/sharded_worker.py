"""Cross-validates with X sharded by rows, and saves what it found. See test_sharding.py.

python sharded_worker.py OUT.npz DEVICES [PROCESS PROCESSES PORT]
"""

import sys

import numpy as np


def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(108, 400)) + 3
    return X, (X[:, :4].sum(axis=1) - 12 + rng.normal(size=108) > 0).astype(int)


def study(X, y):
    import fusedlogit as fl

    cv = fl.cross_validate(X, y, fl.L1(fl.Grid(8, 0.2)), folds=3, tol=1e-9)
    ridge = fl.fit(X, y, fl.L2(1.0))
    quick = fl.cross_validate(X, y, fl.L1(fl.Grid(8, 0.2)), folds=3)  # in float32, then checked
    found = {"mean": cv.mean, "coef": cv.path.coef, "objective": quick.path.objective}
    return found | {"ridge": ridge.coef, "p": ridge.predict_proba(X)}


def main(out, devices, process=0, processes=1, port=None):
    import jax

    jax.config.update("jax_num_cpu_devices", int(devices))
    jax.config.update("jax_enable_x64", True)
    if port is not None:
        jax.distributed.initialize(
            f"127.0.0.1:{port}",
            int(processes),
            int(process),
            coordinator_bind_address=f"127.0.0.1:{port}",
            cluster_detection_method="deactivate",
            initialization_timeout=120,
        )
    import fusedlogit as fl

    X, y = data()
    rows = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), ("rows",)), jax.P("rows"))
    own = np.split(X, int(processes))[int(process)]
    sharded = jax.make_array_from_process_local_data(rows, own)
    try:
        fl.fit(sharded, fl.Surv(np.arange(1.0, 109), y), fl.L2(1.0))
        refusal = ""
    except fl.InputError as error:
        refusal = str(error)
    np.savez(out, refusal=refusal, **study(sharded, y))


if __name__ == "__main__":
    main(*sys.argv[1:])

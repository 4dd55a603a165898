"""Every interface that JAX does not promise, each behind a probe and a fallback.

If a release of JAX drops one of them, fits are slower and still right.

| Module | Interface | Without it |
|---|---|---|
| `kernel` | the attribute that makes a nest of loops one native function | a launch per operation |
| `options` | XLA's compiler options | XLA's defaults |
| `reductions` | rewriting a traced program | no kernels under a user's `jit` |
| `staging` | a primitive of our own | solvers are traced at once |
| `executables` | serialized machine code | every process compiles |
"""

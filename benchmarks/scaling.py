"""How time and memory grow with the size of the problem."""

from benchmarks.measuring import fit_simulated, in_fresh_process


def growth() -> None:
    """seconds and peak memory of a fresh process, with 10 % of the cells missing"""
    runs = [
        *(
            (m, {"n": n, "p": 10}, {})
            for m in ("imputed", "joint")
            for n in (1000, 10_000, 100_000)
        ),
        *(("imputed", {"n": 100, "p": 10}, {"draws": draws}) for draws in (500, 5000, 50_000)),
        *(("joint", {"n": 1000, "p": p}, {}) for p in (25, 50, 100, 200)),
        ("joint", {"n": 100_000, "p": 30}, {"detail": True, "top": 10}),
    ]
    for method, case, settings in runs:
        seconds, megabytes, sweeps = in_fresh_process(
            fit_simulated, method, case | {"missing": 0.1}, settings
        )
        what = ", ".join(f"{name} = {value}" for name, value in (case | settings).items())
        print(
            f"  {method}, {what}: {seconds:.3f} s, {megabytes:.0f} MB"
            + f", {sweeps:,} sweeps" * bool(sweeps),
            flush=True,
        )

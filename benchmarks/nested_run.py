"""The paper's nested run, 10,000 outer by 5,000 inner paths: time and peak memory."""

from harness import machine, peak_memory_gb, timed

import jaxesg


def main() -> None:
    print(machine())
    run = jaxesg.Run.example("life-2014", {"capital.inner": 5000})
    capital, timing = timed(run.scr)
    print(f"SCR {capital.scr.value:.0f} +- {capital.scr.se:.0f}; {capital.inner_paths:,} inner paths")
    print(f"{timing.wall:.0f} s with compilation; peak memory {peak_memory_gb():.2f} GB")


if __name__ == "__main__":
    main()

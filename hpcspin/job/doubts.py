"""Warnings about input that is valid, but probably not what was meant."""

from hpcspin.job.schema import JobTables


def input_warnings(job: JobTables) -> list[str]:
    """One message for each doubt, naming the key and the cure."""
    return [
        f"pulses.{index}.time = {pulse.time:g} is after time.end, so that pulse has no effect."
        for index, pulse in enumerate(job.pulses)
        if pulse.time > job.time.end
    ]

"""How many tasks a process has room for."""

from dask.utils import format_bytes

from dkmed.errors import InputError

USUAL_PROCESS_BYTES = 224 * 2**20  # Python, the libraries that every fit needs, and its kernels
# A limit must also hold while kernels are compiled, and with the libraries for tables and reports.
PROCESS_BYTES = 408 * 2**20


def least_limit(held: int, task: int, driver: int) -> int:
    """The driver keeps much of its own memory while tasks run, so the two add up."""
    return PROCESS_BYTES + held + driver + task


def tasks_that_fit(
    limit: int, held: int, task: int, driver: int = 0, whose: str = "this process"
) -> int:
    """How many tasks one process may run at once. Refuses a job that cannot fit."""
    needed = least_limit(held, task, driver)
    if needed > limit:
        remedy = "raise the limit"
        if task > driver:
            remedy += ", or store the data in smaller chunks of whole rows"
        raise InputError(
            f"this job needs {format_bytes(needed)} of memory, but {whose} may use "
            f"{format_bytes(limit)}: {remedy}."
        )
    return 1 + (limit - needed) // task

"""Messages through Prefect's notification blocks. They hold no figure and no row of data.

The blocks live on the Prefect server. A copy of each is kept with the user's own files, so that a run
can still say that it failed when the server is what failed.
"""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from datetime import date
from typing import Any

from flows import terminal, user_files
from flows.contacts import Contacts


def notify(
    contacts: Contacts, valuation: date | None, ending: str, blocks: Sequence[str], *, server_answers: bool
) -> list[str]:
    """Says that the run is "done", or has "failed". Returns the blocks that did not deliver it."""
    subject = f"{contacts.name}{f' at {valuation}' if valuation else ''}: {ending}"
    body = f"The run did not finish. For the cause: {terminal.command('status', contacts.path, contacts.out)}"
    if ending == "done" and contacts.out and valuation:
        body = f"The report is {contacts.out.current(valuation) / 'report.html'}"
    unsent = []
    for name in blocks:
        try:
            block = _block(contacts, name, server_answers)
            # Outside this, the blocks for Slack, Teams and the like keep a failure to themselves.
            with getattr(block, "raise_on_failure", nullcontext)():
                block.notify(body=body, subject=subject)
        except Exception as error:
            # Only the kind of error: its text may hold a webhook's secret address.
            terminal.warn(
                f"The notification {name!r} was not sent ({type(error).__name__}). The next run tries again."
            )
            unsent.append(name)
    return unsent


def check_blocks(contacts: Contacts) -> list[str]:
    """Loads each block from the server and keeps a copy. Returns what is wrong with any of them."""
    problems = []
    for name in dict.fromkeys((*contacts.on_success, *contacts.on_failure)):
        try:
            if not hasattr(_from_server(contacts, name), "notify"):
                problems.append(f"[notify] names {name!r}, which is not a notification block.")
        except ValueError:
            problems.append(
                f"[notify] names {name!r}, and the Prefect server has no such block. Write it as "
                '"block-type/block-name", as `prefect block ls` shows it, or create it.'
            )
    return problems


def _block(contacts: Contacts, name: str, server_answers: bool) -> Any:
    from prefect.blocks.core import Block

    if server_answers:
        try:
            return _from_server(contacts, name)
        except ValueError:
            raise  # it was deleted, and so its copy must not be used
        except Exception:
            pass
    copy = user_files.read(contacts.path, "blocks").get(name)
    if copy is None:
        raise ConnectionError("The server does not answer, and no copy of the block was kept.")
    return Block.get_block_class_from_key(name.partition("/")[0]).model_validate(copy)


def _from_server(contacts: Contacts, name: str) -> Any:
    from prefect.blocks.core import Block

    block: Any = Block.load(name)
    if hasattr(block, "notify"):
        copy = block.model_dump(mode="json", context={"include_secrets": True})
        with suppress(OSError):
            user_files.write(contacts.path, "blocks", user_files.read(contacts.path, "blocks") | {name: copy})
    return block

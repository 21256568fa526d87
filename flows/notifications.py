"""Messages through Prefect's notification blocks. They hold no figure and no row of data.

The blocks live on the Prefect server. A copy of each is kept with the user's own files, so that a run
can still say that it failed when the server is what failed.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from flows import terminal, user_files
from flows.contacts import Contacts


def notify_success(contacts: Contacts, valuation: date, *, server_answers: bool) -> None:
    assert contacts.out is not None
    body = f"The report is {contacts.out.current(valuation) / 'report.html'}"
    _send(contacts, contacts.on_success, f"{contacts.name} at {valuation}: done", body, server_answers)


def notify_failure(contacts: Contacts, valuation: date | None, *, server_answers: bool) -> bool:
    """Whether every message went out."""
    subject = f"{contacts.name}{f' at {valuation}' if valuation else ''}: failed"
    body = f"The run did not finish. For the cause: {terminal.command('status', contacts.path, contacts.out)}"
    return _send(contacts, contacts.on_failure, subject, body, server_answers)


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


def _send(contacts: Contacts, names: Sequence[str], subject: str, body: str, server_answers: bool) -> bool:
    sent = True
    for name in names:
        try:
            _block(contacts, name, server_answers).notify(body=body, subject=subject)
        except Exception as error:
            # Only the kind of error: its text may hold a webhook's secret address.
            terminal.say(f"Warning: The notification {name!r} was not sent ({type(error).__name__}).")
            sent = False
    return sent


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

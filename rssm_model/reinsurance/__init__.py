"""From gross to ceded and net."""

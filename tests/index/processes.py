"""Forked children: real processes that start in milliseconds, with everything imported."""

import multiprocessing

FORK = multiprocessing.get_context("fork")


def start(function, *arguments):
    child = FORK.Process(target=function, args=arguments, daemon=True)
    child.start()
    return child


def exit_code(child):
    """None if it hangs."""
    child.join(60)
    code = child.exitcode
    child.kill()
    return code


def run(function, *arguments):
    return exit_code(start(function, *arguments))

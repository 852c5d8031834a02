"""Checks of budgets, devices and seeds, which import nothing heavy."""

import re

from physioprior._utils.errors import InputError, check_choice, check_number

BUDGETS = ("smoke", "quick", "paper")


def check_device(name: object) -> None:
    if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", str(name)):
        raise InputError(f"Unknown device {name!r}. Choose from: auto, cpu, cuda, cuda:N, mps.")


def check_budget_and_seed(budget: str, seed: int) -> None:
    check_choice("budget", budget, BUDGETS)
    check_number("--seed", seed, 0, 2**32 - 1, whole=True)

"""What is done with the arguments before they are parsed."""

from collections.abc import Container

from fmri_mediation.settings.loading import check_question_count

#: What BIDS Apps call some of our flags.
_APP_FLAGS = {"--n-cpus": "--jobs", "--nprocs": "--jobs", "--participant-label": "--subject"}
#: We never run the validator.
_NO_VALIDATOR = ("--skip-bids-validator", "--skip-bids-validation")


def prepared(arguments: list[str], commands: Container[str]) -> list[str]:
    """With a BIDS App's call as one of our commands. Too many questions are refused now, as parsing them is slow."""
    flags = [each.partition("=")[0] for each in arguments]
    check_question_count(flags.count("--contrast"), max(flags.count("--outcome"), 1))
    if len(arguments) < 3 or arguments[0] in commands or arguments[0].startswith("-"):
        return arguments
    data, out, level, *options = arguments
    options = [each for each in map(_our_spelling, options) if each not in _NO_VALIDATOR]
    if level == "group":
        return ["group", out, *options]
    if level != "participant":
        return arguments
    everyone = [] if any(each.partition("=")[0] == "--subject" for each in options) else ["--subject", "all"]
    return ["run", "--data", data, "--out", out, *everyone, *options]


def _our_spelling(argument: str) -> str:
    if not argument.startswith("--"):
        return argument
    flag, equals, value = argument.partition("=")
    flag = flag.replace("_", "-")
    return _APP_FLAGS.get(flag, flag) + equals + value

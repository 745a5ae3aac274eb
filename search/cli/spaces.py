"""`wpf spaces`."""

from typing import Annotated

from typer import Argument


def spaces(
    name: Annotated[str | None, Argument(metavar="NAME", help="A preset, or a space file to check.")] = None,
) -> None:
    """List the preset spaces, or print one in full as YAML to edit.

    Example: wpf spaces default > my-space.yaml
    """
    import yaml

    from search.console.text import columns
    from spaces.files import preset_names, resolve
    from spaces.space import load_space

    if name is None:
        print(*columns([[preset, resolve(preset)["description"]] for preset in preset_names()], "<<"), sep="\n")
    else:
        print(yaml.safe_dump(load_space(name).written, sort_keys=False, default_flow_style=None, width=120), end="")

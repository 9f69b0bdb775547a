"""How a document shows itself. The wording is in `veilcast.display`, which is loaded on first use."""


class Displayed:
    """A line as `repr`, a table in `print`, and an HTML table in a notebook. A dataclass needs `repr=False`."""

    __slots__: tuple[str, ...] = ()

    def __repr__(self) -> str:
        from ..display.documents import headline

        return headline(self)

    def __str__(self) -> str:
        from ..display.documents import sheet

        return sheet(self).text()

    def _repr_html_(self) -> str:
        from ..display.documents import sheet

        return sheet(self).html()

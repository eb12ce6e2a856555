"""The result of `by_covariate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from svygap.errors import SvygapError, listing, quoted, suggestion
from svygap.inference.estimate import as_list
from svygap.results import plots
from svygap.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contributions(Result):
    """The explained part, divided among the terms of the formula."""

    _members: dict[str, dict[str, list[str]]]
    """For each covariate of `tidy()`, its terms of the formula and their variables."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each contribution with its 95% interval, in one style for each group."""
        rows = self._keys[1:]
        return plots.forest(self.tidy(), ax, rows=rows, series="group", xlabel=self._about.unit)

    def _in_sets(self, sets: Any) -> "Contributions":
        owner = set_owners(self._members, sets)
        labels = self._estimate.labels
        labels = labels.assign(covariate=labels["covariate"].map(owner))
        target = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
        adds = np.eye(target.max() + 1)[target]
        estimate = self._estimate.apply(
            lambda values: values @ adds,
            labels.drop_duplicates(),
            np.array([self._estimate.df[column > 0].min() for column in adds.T]),
        )
        return Contributions(estimate, self._about, _members={})


def set_owners(members: dict[str, dict[str, list[str]]], sets: Any) -> dict[str, str]:
    """The set that each covariate belongs to; one that no set names stays on its own."""
    if not isinstance(sets, Mapping):
        raise SvygapError("Give sets as {'socioeconomic': ['poverty', 'education'], ...}.")
    by_term: dict[str, set[str]] = {name: set() for name in members}
    by_variable: dict[str, set[str]] = {name: set() for name in members}
    for label, names in sets.items():
        for name in as_list(names):
            spelt, found = str(name).replace(" ", ""), False
            for covariate, terms in members.items():
                if spelt in (term.replace(" ", "") for term in terms):
                    by_term[covariate].add(label)
                elif any(name in variables for variables in terms.values()):
                    by_variable[covariate].add(label)
                else:
                    continue
                found = True
            if not found:
                known = [term for terms in members.values() for term in terms]
                raise SvygapError(
                    f"The formula has no term {quoted(name)}. {suggestion(name, known)}"
                )
    owners = {}
    for covariate in members:
        claims = by_term[covariate] or by_variable[covariate]
        if len(claims) > 1 or (not claims and covariate in sets):
            raise SvygapError(
                f"{quoted(covariate)} must be in exactly one set, but the sets "
                f"{listing(sorted(claims or [covariate]))} leave that unclear. List it once."
            )
        owners[covariate] = next(iter(claims), covariate)
    return owners

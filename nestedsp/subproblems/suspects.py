"""Which of a level's templates are likeliest to be infeasible: one proof spares the rest."""

from collections.abc import Iterable


class Suspects:
    def __init__(self) -> None:
        self._failed_at: dict[int, int] = {}
        self._solved_at: dict[int, int] = {}
        """These two have the last round in which a template was infeasible, or had an optimum."""
        self.rounds = 0
        self.are_failing = False
        """Whether the last round found one infeasible."""

    def observe(self, failed: Iterable[int], solved: Iterable[int]) -> None:
        self.rounds += 1
        news = dict.fromkeys(failed, self.rounds)
        self._failed_at |= news
        self.are_failing = bool(news)
        if self._failed_at:
            self._solved_at |= dict.fromkeys(solved, self.rounds)

    def have_failed(self, templates: list[int]) -> bool:
        return any(template in self._failed_at for template in templates)

    def order(self, templates: list[int]) -> list[int]:
        """Their places: the last to fail, and then those that have gone longest unsolved."""
        places = sorted(range(len(templates)), key=lambda i: -self._failed_at.get(templates[i], 0))
        return places[:1] + sorted(places[1:], key=lambda i: self._solved_at.get(templates[i], 0))

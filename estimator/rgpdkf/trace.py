"""What a filter reports of the steps it took."""

from rgpdkf.arrays import Array


class Trace:
    """The estimates of one step, or of a run with a row for each step.

    With one hidden function, `hidden_mean` and `hidden_std` have no axis for it.
    """

    __slots__ = ("_shape", "_table")

    def __init__(self, table: Array, shape: tuple[int, int, int]) -> None:
        # Columns are pairs of a value and its standard deviation: as many hidden functions,
        # outputs and states as `shape` says. The log-likelihood follows, and the watch's pair.
        self._table, self._shape = table, shape

    @property
    def hidden_mean(self) -> Array:
        """The map at the step's ζ, before the step's update."""
        return self._of_hidden(0)

    @property
    def hidden_std(self) -> Array:
        """The standard deviation of `hidden_mean`, with σ_r and any uncertainty of ζ."""
        return self._of_hidden(1)

    @property
    def innovation(self) -> Array:
        """Measured minus predicted output; NaN where it was not measured."""
        return self._part(1, 0)

    @property
    def innovation_std(self) -> Array:
        """The spread that the filter expected of `innovation`."""
        return self._part(1, 1)

    @property
    def state(self) -> Array:
        """The state after the step's update."""
        return self._part(2, 0)

    @property
    def state_std(self) -> Array:
        """The standard deviation of each entry of `state`."""
        return self._part(2, 1)

    @property
    def log_likelihood(self) -> Array:
        """log p(y | all earlier y) of each step, and 0 where nothing was measured.

        Its sum is the log-likelihood of a run.
        """
        return self._table.T[2 * sum(self._shape)]  # type: ignore[no-any-return]

    @property
    def recent_mean(self) -> Array:
        """z by the last few measurements. It needs a filter with a `Watch`."""
        return self._of_watch(0)

    @property
    def recent_std(self) -> Array:
        """The noise of `recent_mean`."""
        return self._of_watch(1)

    def _part(self, part: int, column: int) -> Array:
        first = 2 * sum(self._shape[:part])
        return self._table[..., first + column : first + 2 * self._shape[part] : 2]

    def _of_hidden(self, column: int) -> Array:
        return self._table.T[column] if self._shape[0] == 1 else self._part(0, column)

    def _of_watch(self, column: int) -> Array:
        if self._table.shape[-1] == 2 * sum(self._shape) + 1:
            raise ValueError("this filter has no short-memory estimate: give it a `watch`")
        return self._table.T[column - 2]  # type: ignore[no-any-return]

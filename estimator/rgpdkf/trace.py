"""What a filter reports of the steps it took."""

from rgpdkf.arrays import Array


class Trace:
    """The estimates of one step, or of a run with a row for each step.

    With one hidden function, `hidden_mean` and `hidden_std` have no axis for it.
    """

    __slots__ = ("_hidden", "_outputs", "_table")

    def __init__(self, table: Array, hidden: int, outputs: int) -> None:
        # Columns are pairs of a value and its standard deviation: hidden, outputs, states.
        self._table, self._hidden, self._outputs = table, hidden, outputs

    @property
    def hidden_mean(self) -> Array:
        """The map at the step's ζ, before the step's update."""
        return self._of_hidden(0)

    @property
    def hidden_std(self) -> Array:
        """The standard deviation of `hidden_mean`, σ_r included."""
        return self._of_hidden(1)

    @property
    def innovation(self) -> Array:
        """Measured minus predicted output; NaN where it was not measured."""
        return self._table[..., 2 * self._hidden : self._first_state : 2]

    @property
    def innovation_std(self) -> Array:
        """The spread that the filter expected of `innovation`."""
        return self._table[..., 2 * self._hidden + 1 : self._first_state : 2]

    @property
    def state(self) -> Array:
        """The state after the step's update."""
        return self._table[..., self._first_state :: 2]

    @property
    def state_std(self) -> Array:
        return self._table[..., self._first_state + 1 :: 2]

    @property
    def _first_state(self) -> int:
        return 2 * (self._hidden + self._outputs)

    def _of_hidden(self, column: int) -> Array:
        if self._hidden == 1:
            return self._table.T[column]  # type: ignore[no-any-return]
        return self._table[..., column : 2 * self._hidden : 2]

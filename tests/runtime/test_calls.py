"""Python functions in expressions."""

import numpy as np

import lagflow as lf


def test_arguments_arrive_in_their_shapes_even_if_empty(backend):
    def function(column, empty, row):
        assert (column.shape, empty.shape, row.shape) == ((2, 1), (0, 1), (1, 2))
        return column @ (row + 1)

    formula = {"type": "formula", "value": "call(f, 2, 2, z, zeros(0), z.T)"}
    diagram = lf.Diagram(params={"f": function}, inputs={"z": 2}, blocks={"y": formula}, outputs={"y": "y"})
    np.testing.assert_array_equal(lf.Simulation(diagram, backend=backend).step(z=[1, 2])["y"], [[2, 3], [4, 6]])

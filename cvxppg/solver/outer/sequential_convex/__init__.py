"""Models with concave terms or nonlinear rows, solved through their tangents."""

"""An example of each atom that CVXPY exports, as a function of a positive vector of four entries."""

import cvxpy as cp
import numpy as np

A = np.array([[1.0, -0.5, 0.3, 0.8], [0.2, 0.9, -0.7, 0.4], [0.6, 0.1, 0.5, -0.3]])
P = A.T @ A + np.eye(4) / 2


def square(u):
    return cp.reshape(u, (2, 2), order="F")


def definite(u):
    """Symmetric, and positive definite for entries between 0 and 2."""
    return cp.symmetric_wrap(cp.bmat([[u[0] + 1, u[1] / 2], [u[1] / 2, u[2] + u[3] + 1]]))


def cube(u):
    return cp.reshape(cp.hstack([u, 2 * u[::-1]]), (2, 2, 2), order="F")


def twisted(u):
    return (1 + 2j) * u[:2] + 1j * u[2:]


def perspective(u):
    return cp.perspective(cp.log_sum_exp(u), cp.Variable(nonneg=True, bounds=[1.2, 1.2], value=1.2))


def suppfunc(u):
    y = cp.Variable(4)
    return cp.suppfunc(y, [cp.norm(y) <= 1, y[0] >= 0.5])(u - 1)


def partial_optimize(u):
    y = cp.Variable(4)
    inner = cp.Problem(cp.Minimize(cp.norm1(u - y)), [cp.sum(y) <= 1])
    return cp.transforms.partial_optimize.partial_optimize(inner, [y], solver=cp.CLARABEL)


AFFINE = {
    "AddExpression": lambda u: cp.AddExpression([u, u[::-1] / 2, cp.Constant(A[0])]),
    "bmat": lambda u: cp.bmat([[square(u), np.eye(2)], [np.eye(2), square(u).T]]),
    "broadcast_to": lambda u: cp.broadcast_to(u, (3, 4)),
    "concatenate": lambda u: cp.concatenate([square(u), square(u)[:1]], axis=0),
    "conj": lambda u: cp.imag(cp.conj(twisted(u))),
    "conv": lambda u: cp.conv(A[0, :3], u),
    "convolve": lambda u: cp.convolve(A[0, :3], u),
    "cumsum": lambda u: cp.cumsum(square(u), axis=1),
    "deep_flatten": lambda u: cp.deep_flatten([u[0], [square(u)]]),
    "diag": lambda u: cp.diag(cp.diag(square(u)), 1),
    "diff": lambda u: cp.diff(u, 2),
    "einsum": lambda u: cp.einsum("ij,jk->ki", A[:, :2], square(u)),
    "hermitian_wrap": lambda u: cp.hermitian_wrap(definite(u)),
    "hstack": lambda u: cp.hstack([u[2:], 1, u]),
    "imag": lambda u: cp.imag(twisted(u)),
    "kron": lambda u: cp.kron(square(u), A[:2, :3]),
    "linearize": lambda u: cp.linearize(A @ u),
    "mean": lambda u: cp.mean(square(u), axis=0),
    "moveaxis": lambda u: cp.moveaxis(cube(u), [0], [2]),
    "outer": lambda u: cp.outer(u, A[0]),
    "partial_trace": lambda u: cp.partial_trace(cp.kron(A[:2, :2], square(u)), (2, 2), 0),
    "partial_transpose": lambda u: cp.partial_transpose(cp.kron(A[:2, :2], square(u)), (2, 2), 1),
    "permute_dims": lambda u: cp.permute_dims(cube(u), (1, 2, 0)),
    "promote": lambda u: cp.promote(u[1], (2, 3)),
    "psd_wrap": lambda u: cp.psd_wrap(definite(u)),
    "real": lambda u: cp.real(1j * twisted(u)),
    "reshape": lambda u: cp.reshape(u, (2, 2), order="C"),
    "skew_symmetric_wrap": lambda u: cp.skew_symmetric_wrap(square(u) - square(u).T),
    "squeeze": lambda u: cp.squeeze(cp.reshape(u, (2, 1, 2), order="F")),
    "stack": lambda u: cp.stack([u, u[::-1]], axis=1),
    "sum": lambda u: cp.sum(square(u), axis=1, keepdims=True),
    "swapaxes": lambda u: cp.swapaxes(cube(u), 0, 2),
    "symmetric_wrap": definite,
    "trace": lambda u: cp.trace(square(u)),
    "transpose": lambda u: cp.transpose(square(u)),
    "upper_tri": lambda u: cp.upper_tri(cp.vstack([u, 2 * u, -u, u])),
    "vec": lambda u: cp.vec(square(u), order="C"),
    "vec_to_upper_tri": lambda u: cp.vec_to_upper_tri(u[:3]),
    "vstack": lambda u: cp.vstack([square(u), A[:, :2], square(u).T]),
}
NONLINEAR = {
    "abs": lambda u: cp.abs(u - 1),
    "ceil": lambda u: cp.ceil(u),
    "condition_number": lambda u: cp.condition_number(definite(u)),
    "cummax": lambda u: cp.cummax(u),
    "cumprod": lambda u: cp.cumprod(u),
    "cvar": lambda u: cp.cvar(u, 0.6),
    "diff_pos": lambda u: cp.diff_pos(u[:2] + 2, u[2:]),
    "dist_ratio": lambda u: cp.dist_ratio(u, A[0], -A[1] - 1),
    "dotsort": lambda u: cp.dotsort(u, [1.0, 0.5, -0.2]),
    "entr": lambda u: cp.entr(u),
    "exp": lambda u: cp.exp(u),
    "eye_minus_inv": lambda u: cp.eye_minus_inv(square(u) / 4),
    "floor": lambda u: cp.floor(u),
    "gen_lambda_max": lambda u: cp.gen_lambda_max(definite(u), definite(u[::-1])),
    "geo_mean": lambda u: cp.geo_mean(u, [1, 2, 1, 4]),
    "gmatmul": lambda u: cp.gmatmul(A, u.variables()[0]) + u[:3],
    "harmonic_mean": lambda u: cp.harmonic_mean(u),
    "huber": lambda u: cp.huber(u - 1, 0.4),
    "inv_pos": lambda u: cp.inv_pos(u),
    "inv_prod": lambda u: cp.inv_prod(u),
    "kl_div": lambda u: cp.kl_div(u[:2], u[2:]),
    "lambda_max": lambda u: cp.lambda_max(definite(u)),
    "lambda_min": lambda u: cp.lambda_min(definite(u)),
    "lambda_sum_largest": lambda u: cp.lambda_sum_largest(definite(u), 1),
    "lambda_sum_smallest": lambda u: cp.lambda_sum_smallest(definite(u), 1),
    "length": lambda u: cp.length(u),
    "log": lambda u: cp.log(u),
    "log1p": lambda u: cp.log1p(u),
    "log_det": lambda u: cp.log_det(definite(u)),
    "log_normcdf": lambda u: cp.log_normcdf(u[:2] - 1),
    "log_sum_exp": lambda u: cp.log_sum_exp(square(u), axis=1),
    "loggamma": lambda u: cp.loggamma(u[1] + u[2]),
    "logistic": lambda u: cp.logistic(u),
    "matmul": lambda u: cp.matmul(square(u), u[:2] - 1),
    "matrix_frac": lambda u: cp.matrix_frac(u[:2], definite(u)),
    "max": lambda u: cp.max(square(u), axis=0),
    "maximum": lambda u: cp.maximum(u[:2], u[2:], 0.5),
    "min": lambda u: cp.min(u),
    "minimum": lambda u: cp.minimum(u[:2], u[2:]),
    "mixed_norm": lambda u: cp.mixed_norm(square(u), 2, 1),
    "multiply": lambda u: cp.multiply(u[:2], u[2:]),
    "neg": lambda u: cp.neg(u - 1),
    "norm": lambda u: cp.norm(square(u), 1),
    "norm1": lambda u: cp.norm1(u - 1),
    "norm2": lambda u: cp.norm2(u - 1),
    "normNuc": lambda u: cp.normNuc(square(u)),
    "norm_inf": lambda u: cp.norm_inf(u - 1),
    "one_minus_pos": lambda u: cp.one_minus_pos(cp.square(u) / 9),
    "partial_optimize": partial_optimize,
    "perspective": perspective,
    "pf_eigenvalue": lambda u: cp.pf_eigenvalue(square(u)),
    "pnorm": lambda u: cp.pnorm(u, -2),
    "pos": lambda u: cp.pos(u - 1),
    "power": lambda u: cp.power(u, 1.5),
    "prod": lambda u: cp.prod(u),
    "ptp": lambda u: cp.ptp(u),
    "quad_form": lambda u: cp.quad_form(u, P / 8),
    "quad_over_lin": lambda u: cp.quad_over_lin(u[:3], u[3] + 1),
    # With CVXPY's default of three square roots, these two are slow and may end at a limit.
    "quantum_cond_entr": lambda u: cp.quantum_cond_entr(definite(u), (2, 1), 0, (3, 1)),
    "quantum_rel_entr": lambda u: cp.quantum_rel_entr(definite(u), definite(u[::-1]), (3, 1)),
    "rel_entr": lambda u: cp.rel_entr(u[:2], u[2:]),
    "resolvent": lambda u: cp.resolvent(square(u), 4.0),
    "scalene": lambda u: cp.scalene(u - 1, 0.3, 0.7),
    "sigma_max": lambda u: cp.sigma_max(square(u)),
    "sign": lambda u: cp.sign(u - 1),
    "sqrt": lambda u: cp.sqrt(u),
    "square": lambda u: cp.square(u),
    "std": lambda u: cp.std(u),
    "sum_largest": lambda u: cp.sum_largest(u, 2),
    "sum_smallest": lambda u: cp.sum_smallest(u, 3),
    "sum_squares": lambda u: cp.sum_squares(A @ u),
    "suppfunc": suppfunc,
    "tr_inv": lambda u: cp.tr_inv(definite(u)),
    "tv": lambda u: cp.tv(u),
    "var": lambda u: cp.var(u),
    "vdot": lambda u: cp.vdot(u[:2], u[2:]),
    "von_neumann_entr": lambda u: cp.von_neumann_entr(definite(u)),
    "xexp": lambda u: cp.xexp(u),
    **{
        f"nlp.{name}": lambda u, name=name: getattr(cp.nlp, name)(u / 3)
        for name in ("asinh", "atanh", "cos", "normcdf", "sin", "sinh", "tan", "tanh")
    },
    "logic.Not": lambda u: u[0] + cp.logic.Not(cp.Variable(boolean=True, value=1)),
    **{
        f"logic.{name}": lambda u, name=name: u[0] + getattr(cp.logic, name)(*truths())
        for name in ("And", "Or", "Xor", "implies", "iff")
    },
}


def truths():
    return [cp.Variable(boolean=True, value=value) for value in (0, 1)]


# Other names for the atoms above: the classes that their functions return, and an old spelling.
SAME_AS = {
    "GeoMean": "geo_mean",
    "GeoMeanApprox": "geo_mean",
    "MatrixFrac": "matrix_frac",
    "MulExpression": "matmul",
    "Pnorm": "pnorm",
    "PnormApprox": "pnorm",
    "Power": "power",
    "PowerApprox": "power",
    "Prod": "prod",
    "QuadForm": "quad_form",
    "Sum": "sum",
    "Trace": "trace",
    "scalar_product": "vdot",
}


def exported():
    """The names of the atoms in this version of CVXPY."""
    spaces = {"": cp} | {f"{name}.": getattr(cp, name) for name in ("nlp", "logic") if hasattr(cp, name)}
    return {"partial_optimize"} | {
        prefix + name
        for prefix, space in spaces.items()
        for name, item in vars(space).items()
        if callable(item) and item.__module__.startswith(("cvxpy.atoms", "cvxpy.transforms"))
    }

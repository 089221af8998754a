"""The interior-point method for nonlinear rows and indefinite Hessians."""

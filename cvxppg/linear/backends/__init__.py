"""The ways to factorise a KKT system. `linear/kkt.py` chooses among them."""

from droopline.controllers.filter_model import FilterModel

def fcs_mpc(
    model: FilterModel,
    *,
    i: complex,
    v: complex,
    i_out: complex,
    v_dc: float,
    i_ref: complex,
    v_ref: complex = 0,
    voltage_weight: float = 0,
    switching_penalty: float = 0,
    current_limit: float = ...,
    previous: int = 0,
) -> tuple[tuple[float, ...], int]: ...

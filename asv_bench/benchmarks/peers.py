"""Other libraries' ways to complete an array."""

import numpy as np
from scipy.ndimage import gaussian_filter


def masked_cp(data, observed, rank, iterations=100, callback=None):
    """Complete by TensorLy's masked CP, which stops by its own default rule."""
    import tensorly
    from tensorly.decomposition import parafac

    start = np.where(observed, data, data[observed].mean())
    options = {"n_iter_max": iterations, "init": "random", "random_state": 0, "callback": callback}
    return tensorly.cp_to_tensor(parafac(start, rank, mask=observed.astype(float), **options))


def interpolate(data, observed):
    """Complete by a Gaussian-weighted mean, with each axis's width tuned on held-out cells."""

    def blur(known, widths):
        weight = gaussian_filter(known.astype(float), widths) + 1e-6
        return mean + gaussian_filter(known * (data - mean), widths) / weight

    def error(widths):
        return np.mean((blur(observed & ~held_out, widths) - data)[held_out] ** 2)

    mean, widths = data[observed].mean(), [1.0] * data.ndim
    held_out = observed & (np.random.default_rng(1).random(data.shape) < 0.1)
    for axis in reversed(range(data.ndim)):
        options = ([*widths[:axis], w, *widths[axis + 1 :]] for w in (0, 0.4, 0.7, 1, 1.5, 2.5))
        widths = min(options, key=error)
    return blur(observed, widths)


def biharmonic(image, observed):
    """Complete each channel by scikit-image's biharmonic inpainting."""
    from skimage.restoration import inpaint_biharmonic

    hidden = image * observed
    if (observed == observed[..., :1]).all():
        return inpaint_biharmonic(hidden, ~observed[..., 0], channel_axis=-1)
    return np.dstack([inpaint_biharmonic(hidden[..., c], ~observed[..., c]) for c in range(3)])

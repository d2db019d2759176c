"""A second axis and an inset, for the key `customise`."""


def customise(figure):
    axes = figure.axes[0]
    top = axes.secondary_xaxis("top", functions=(lambda jam_db: jam_db - 10, lambda gap_db: gap_db + 10))
    top.set_xlabel("Jamming over Alice's power (dB)")
    inset = axes.inset_axes([0.1, 0.62, 0.2, 0.3], xlim=(1, 6), ylim=(0.05, 0.15))
    for curve in axes.get_legend_handles_labels()[0]:
        inset.plot(*curve.get_data(), color=curve.get_color(), linestyle=curve.get_linestyle())
    inset.tick_params(labelsize=6)
    axes.indicate_inset_zoom(inset)

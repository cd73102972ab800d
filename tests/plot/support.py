def marks(ax, label):
    (container,) = [container for container in ax.containers if container.get_label().startswith(label)]
    return container.lines[0].get_xydata()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]

name: napari-bregman
display_name: Bregman

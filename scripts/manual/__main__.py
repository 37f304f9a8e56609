"""python -m scripts.manual site | figures [DEMO ...]"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from scripts.manual import bodies, gallery, site

if sys.argv[1:] == ["site"]:
    sys.exit(site.build())
if sys.argv[1:2] != ["figures"]:
    sys.exit(__doc__)
if not sys.argv[2:]:
    bodies.draw(gallery.FIGURES / "bodies.png")
for name in sys.argv[2:] or gallery.template_names():
    gallery.draw(name)
    print(name)

site_name: geoextremes
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - index.md
  - install.md
  - Walk-throughs: [maps.md, catchments.md, downscaling.md, durations.md]
  - Guides: [stations.md, fitting.md, max-linear.md, scaling.md]
  - Reference: [glossary.md, conventions.md, methods.md, formats.md, cli.md, api.md]
  - Evidence: [validation.md, papers.md, performance.md]
  - architecture.md

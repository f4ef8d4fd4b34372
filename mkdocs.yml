site_name: voxmend
# `make docs` links the pages here under their paths in the repository, so the same links work in both places.
docs_dir: build/manual
site_dir: build/site
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Otherwise each reader's browser would fetch fonts from Google.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: teal}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal}

extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      # These are the anchors that GitHub makes.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Start here: README.md
  - Guides:
      - docs/lossy-caller.md
      - docs/pacing.md
      - docs/phone.md
      - docs/relay.md
      - docs/codecs.md
      - docs/repair.md
      - docs/formants.md
      - docs/vowels.md
      - docs/deploy.md
      - docs/architecture.md
  - Reference:
      - Contents: docs/reference/README.md
      - docs/reference/settings.md
      - docs/reference/library.md
      - docs/reference/protocol.md
      - docs/reference/server.md
      - docs/reference/relay.md
      - docs/reference/rules.md
      - docs/reference/files.md
      - docs/reference/formats.md
      - docs/reference/demo.md
      - docs/reference/papers.md
      - docs/reference/benchmarks.md
  - CHANGELOG.md
  - SECURITY.md

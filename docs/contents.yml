root: README
subtrees:
  - caption: Learn
    entries:
      - file: docs/tutorial
      - file: docs/examples/first_forecast
      - file: docs/examples/own_model
      - file: docs/examples/map_or_nuts
      - file: docs/examples/department_report
  - caption: Use
    entries:
      - file: docs/inputs
      - file: docs/covariates
      - file: docs/questions
      - file: docs/changes
      - file: docs/estimates
      - file: docs/declaring
      - file: docs/roads
      - file: docs/diagnostics
      - file: docs/scaling
  - caption: Understand
    entries:
      - file: docs/method
      - file: docs/glossary
      - file: docs/results
      - file: analyses/README
  - caption: Look up
    entries:
      - file: docs/reference
      - file: docs/api
      - file: CHANGELOG
  - caption: Maintain
    entries:
      - file: CONTRIBUTING
      - file: docs/architecture

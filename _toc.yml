format: jb-book
root: book/index
parts:
  - chapters:
      - file: notebooks/summary
  - caption: The paper
    chapters:
      - file: notebooks/introduction
      - file: notebooks/model
      - file: notebooks/data
      - file: notebooks/coarse-graining
      - file: notebooks/baseline
      - file: notebooks/direct
      - file: notebooks/renormalized
      - file: notebooks/known-truth
      - file: notebooks/conclusion
  - caption: Appendices
    chapters:
      - file: notebooks/aggregation
      - file: notebooks/distributions
      - file: notebooks/diagnostics
      - file: notebooks/direct-details
      - file: notebooks/renormalized-details
  - caption: Past the paper
    chapters:
      - file: notebooks/robustness
      - file: notebooks/verdict
      - file: notebooks/forecast
      - file: notebooks/ageing # in the demo book, and where counts have vintages or have grown or shrunk threefold
      - file: notebooks/real-series
      - file: notebooks/covariates # in the demo book, and in one that is given covariates
      - file: notebooks/segments # in the demo book only
      - file: notebooks/joint # likewise
      - file: book/limits
  - caption: A specimen report
    chapters: # in the demo book only. After the summary, they are what `coarse-defaults report` builds.
      - file: notebooks/report-history
      - file: notebooks/report-forecast
      - file: notebooks/report-basis
  - caption: Manual
    chapters:
      - file: notebooks/paper-map
      - file: book/own-data
      - file: book/python
      - file: notebooks/engine
      - file: book/notation
      - file: book/reference
      - file: book/maintaining # in the demo book only
      - file: book/bibliography

format: jb-book
root: chapters/index
parts:
  - caption: Start
    numbered: 1
    chapters:
      - file: chapters/crabs
      - file: chapters/red-crab
      - file: chapters/fitting
      - file: chapters/uncertainty
  - caption: First models
    numbered: 1
    chapters:
      - file: chapters/production
      - file: chapters/surveys
      - file: chapters/catch-survey
      - file: chapters/your-model
  - caption: The 2011 Chesapeake assessment
    numbered: 1
    chapters:
      - file: chapters/landings
      - file: chapters/reference-points
      - file: chapters/sex-specific-model
      - file: chapters/sensitivity
  - caption: Review
    numbered: 1
    chapters:
      - file: chapters/diagnostics
      - file: chapters/random-effects
      - file: chapters/modern
      - file: chapters/since-2011
  - caption: Advice
    numbered: 1
    chapters:
      - file: chapters/posterior
      - file: chapters/closed-loop
      - file: chapters/robust
      - file: chapters/advice
  - caption: Other crabs, other coasts
    numbered: 1
    chapters:
      - file: chapters/size
      - file: chapters/synchrony
      - file: chapters/trends
  - caption: Your own data
    chapters:
      - file: chapters/your-stock
  - caption: Reproduction
    chapters:
      - file: chapters/ledger
      - file: chapters/errata
      - file: chapters/coverage
      - file: chapters/reproduction/red-crab
      - file: chapters/reproduction/uncertainty
      - file: chapters/reproduction/production
      - file: chapters/reproduction/surveys
      - file: chapters/reproduction/catch-survey
      - file: chapters/reproduction/landings
      - file: chapters/reproduction/reference-points
      - file: chapters/reproduction/sex-specific-model
      - file: chapters/reproduction/sensitivity
      - file: chapters/reproduction/diagnostics
      - file: chapters/reproduction/modern
      - file: chapters/reproduction/since-2011
      - file: chapters/reproduction/closed-loop
      - file: chapters/reproduction/robust
      - file: chapters/reproduction/your-stock
      - file: chapters/reproduction/synchrony
      - file: chapters/reproduction/trends
  - caption: Reference
    chapters:
      - file: chapters/teaching
      - file: chapters/api
      - file: chapters/glossary
      - file: chapters/catalogue
      - file: chapters/references
      - file: chapters/about

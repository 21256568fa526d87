# Deploys one study to a process work pool. Install rssm where the worker runs, and then:
#
#   prefect work-pool create rssm --type process
#   RSSM_STUDY=/full/path/to/study.toml prefect deploy --all
#   prefect worker start --pool rssm
#
# For a second study, copy this file and give its deployments other names. See docs/deploying.md.
name: rssm

# The code is installed, so there is nothing to fetch.
pull: []

definitions:
  work_pool: &pool
    name: rssm

deployments:
  # Waits for the extracts, then values the quarter before its scheduled time.
  - name: quarter-end
    entrypoint: flows.study.quarter_end_flow
    parameters:
      study: "{{ $RSSM_STUDY }}"
    work_pool: *pool
    concurrency_limit: 1
    schedules:
      # The fifth weekday after each calendar quarter. Prefect knows no holidays.
      - rrule: "FREQ=MONTHLY;BYMONTH=1,4,7,10;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=5;BYHOUR=6;BYMINUTE=0;BYSECOND=0"
        timezone: UTC

  # Started by hand, at the study's own date or at `as_of`.
  - name: study
    entrypoint: flows.study.study_flow
    parameters:
      study: "{{ $RSSM_STUDY }}"
    work_pool: *pool

  # Started by hand, with a past date as `as_of`.
  - name: backtest
    entrypoint: flows.backtest.backtest_flow
    parameters:
      study: "{{ $RSSM_STUDY }}"
    work_pool: *pool

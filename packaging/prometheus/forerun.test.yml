# promtool test rules forerun.test.yml
rule_files: [forerun.rules.yml]
tests:
  - name: a fallback between two scrapes is told once, and a lasting one is a warning
    interval: 1m
    input_series:
      - { series: 'forerun_readahead_fallbacks_total{instance="a"}', values: "0x5 1x55" }
      - { series: 'forerun_readahead_fallbacks_total{instance="reloaded"}', values: "7x5 0x55" }
      - { series: 'forerun_device_fallen_back{instance="a",device="sda"}', values: "0x5 1 0x54" }
      - { series: 'forerun_device_fallen_back{instance="a",device="sdb"}', values: "0x5 1x55" }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples:
          - { labels: 'ALERTS{alertname="ForerunFellBack",alertstate="firing",instance="a",severity="info"}', value: 1 }
    alert_rule_test:
      - { alertname: ForerunFellBack, eval_time: 50m, exp_alerts: [] }
      - alertname: ForerunKeepsFallingBack
        eval_time: 50m
        exp_alerts:
          - exp_labels: { instance: a, device: sdb, severity: warning }
            exp_annotations:
              summary: sdb on a is mostly left to stock readahead, because prefetching keeps doing harm.
              action: forerun set --device sdb readahead=stock

  - name: waste is harm only if it is a large share, a real amount, and lasts
    interval: 1m
    input_series:
      - { series: 'forerun_readahead_pages_prefetched_total{instance="harmed"}', values: "0+100000x40" }
      - { series: 'forerun_readahead_pages_wasted_total{instance="harmed"}', values: "0+40000x40" }
      - { series: 'forerun_readahead_pages_prefetched_total{instance="busy"}', values: "0+1000000x40" }
      - { series: 'forerun_readahead_pages_wasted_total{instance="busy"}', values: "0+40000x40" }
      - { series: 'forerun_readahead_pages_prefetched_total{instance="idle"}', values: "0+100x40" }
      - { series: 'forerun_readahead_pages_wasted_total{instance="idle"}', values: "0+90x40" }
      - { series: 'forerun_readahead_pages_prefetched_total{instance="brief"}', values: "0+100000x40" }
      - { series: 'forerun_readahead_pages_wasted_total{instance="brief"}', values: "0x24 400000x15" }
      - { series: 'forerun_raid_prefetched_total{instance="a",array="md0"}', values: "0+100000x40" }
      - { series: 'forerun_raid_wasted_total{instance="a",array="md0"}', values: "0+95000x40" }
      - { series: 'forerun_raid_prefetched_total{instance="a",array="md1"}', values: "0+100000x40" }
      - { series: 'forerun_raid_wasted_total{instance="a",array="md1"}', values: "0+50000x40" }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 30m
        exp_samples:
          - { labels: 'ALERTS{alertname="ForerunWastesReads",alertstate="firing",instance="harmed",severity="warning"}', value: 1 }
          - { labels: 'ALERTS{alertname="ForerunArrayWastesReads",alertstate="firing",instance="a",array="md0",severity="warning"}', value: 1 }

  - name: a module that has gone is told, and one that was never loaded or is back is not
    interval: 1m
    input_series:
      - { series: 'forerun_module_loaded{instance="gone"}', values: "1x5 0x35" }
      - { series: 'forerun_module_loaded{instance="never"}', values: "0x40" }
      - { series: 'forerun_module_loaded{instance="rebooted"}', values: "1x5 0x5 1x30" }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 30m
        exp_samples:
          - { labels: 'ALERTS{alertname="ForerunNoLongerLoaded",alertstate="firing",instance="gone",severity="warning"}', value: 1 }

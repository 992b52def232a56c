# Prometheus alert rules for `forerun metrics`. Name this file under rule_files. None of them needs the probes.
groups:
  - name: forerun
    rules:
      # The counter and not the device's gauge, because a fallback can begin and end between two scrapes.
      - alert: ForerunFellBack
        expr: increase(forerun_readahead_fallbacks_total[15m]) > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.instance }} left a device to stock readahead, because prefetching did harm there."

      - alert: ForerunKeepsFallingBack
        expr: avg_over_time(forerun_device_fallen_back[30m]) > 0.5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} is mostly left to stock readahead, because prefetching keeps doing harm."
          action: "forerun set --device {{ $labels.device }} readahead=stock"

      # 256 pages are 1 MiB. Waste below 1 MiB/s is negligible on any disk.
      - alert: ForerunWastesReads
        expr: >
          rate(forerun_readahead_pages_wasted_total[10m]) > 0.25 * rate(forerun_readahead_pages_prefetched_total[10m])
          and rate(forerun_readahead_pages_wasted_total[10m]) > 256
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Over a quarter of what {{ $labels.instance }} prefetches is evicted before it is read."
          action: "forerun top --by cgroup shows which cgroup it is, and forerun compare --live whether it is slower."

      # Whole strips are read for small requests, so waste is high even where prefetching helps.
      - alert: ForerunArrayWastesReads
        expr: >
          rate(forerun_raid_wasted_total[10m]) > 0.9 * rate(forerun_raid_prefetched_total[10m])
          and rate(forerun_raid_wasted_total[10m]) > 256
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Over 90% of what {{ $labels.array }} on {{ $labels.instance }} prefetches is dropped unused."
          action: "forerun raid detach {{ $labels.array }}"

      # For example after an upgrade to a kernel that the module was not built for.
      - alert: ForerunNoLongerLoaded
        expr: forerun_module_loaded == 0 and max_over_time(forerun_module_loaded[1d]) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is back on stock readahead: the module was loaded, and no longer is."
          action: "forerun doctor"

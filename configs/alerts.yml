# Alert rules for Prometheus. They expect every node to be scraped under the job `volans`, as in prometheus.yml beside
# this file. docs/operating.md says what to do about each.

groups:
  - name: volans
    rules:
      - alert: VolansNodeDown
        expr: max(volans_cluster_nodes - volans_cluster_nodes_up) > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the cluster's nodes cannot be reached by the others"

      - alert: VolansNodeNotScraped
        expr: up{job="volans"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not serve its metrics"

      - alert: VolansQuorumLost
        expr: min(volans_groups_without_quorum) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} groups take no writes, and serve only stale reads"

      - alert: VolansUnderReplicated
        expr: min(volans_groups_under_replicated) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} groups have fewer replicas than --replicas"

      - alert: VolansNotSettled
        expr: max(volans_cluster_settled) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The cluster has not settled for half an hour"

      - alert: VolansReplicaBehind
        expr: volans_replica_lag_entries > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value }} log entries behind"

      - alert: VolansDiskNearlyFull
        expr: volans_disk_free_bytes < 1e9 or predict_linear(volans_disk_free_bytes[6h], 24 * 3600) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is nearly full, or will be within a day"

      - alert: VolansOverMemory
        expr: volans_resident_bytes > 1.5 * volans_memory_budget_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes far more memory than --memory"

      - alert: VolansCompactionBehind
        expr: volans_runs_waiting > 50 * volans_shards
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not keeping up with its appends"

      - alert: VolansTasksFailing
        expr: increase(volans_tasks_failed_total[10m]) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Background work keeps failing on {{ $labels.instance }}; its log says why"

      - alert: VolansDamageFound
        expr: increase(volans_files_repaired_total[1h]) + increase(volans_replicas_replaced_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has replaced missing or damaged data; check its disk"

      # A node forgets its last backup when it restarts, so this looks back through Prometheus's own history.
      - alert: VolansNoRecentBackup
        expr: time() - max(max_over_time(volans_last_backup_timestamp_seconds[2d])) > 2 * 24 * 3600
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "No backup has been taken for more than two days"

      - alert: VolansMixedVersions
        expr: count(count by (version) (volans_build_info)) > 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The nodes run different releases"

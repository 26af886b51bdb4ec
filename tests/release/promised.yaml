# What the docs of commit b28a864 show, as words. An option that takes a value ends in `=`.
# The routes are as /v1/openapi.json described them, and the file keys as `chronicle schema` did.
commands:
  check: --kind= --config= --json
  plan: >
    --html= --algorithm= --time-limit= --timing-error= --seed= --work= --detours --allow-overload
    --json
  verify: --timing-error= --json
  import: --demands= --capacity= --delay= --unit= --topo= --output= --force --json -o=
  schema: --json
  status: --api= --json
  topology: --yaml --delays --api= --json
  hosts: --api= --json
  flows: --api= --json
  apply: >
    --dry-run --at= --no-wait --allow-overload --allow-smaller-mtu --detours --scheme= --api= --json
  drain: >
    --hold --dry-run --at= --no-wait --allow-overload --allow-smaller-mtu --detours --api= --json
  undrain: >
    --restore --dry-run --at= --no-wait --allow-overload --allow-smaller-mtu --detours --api= --json
  rollback: --dry-run --at= --no-wait --allow-overload --allow-smaller-mtu --detours --api= --json
  cancel: --api= --json
  history: --limit= --api= --json
  show: --api= --json
  proxy: >
    --all-bridges --bridge= --switch= --controller= --private-key= --certificate= --ca-cert=
    --controller-name= --tai --quiet --print-mininet-class --json -p= -c= -C=
  demo: --switch= --clock-skew= --json
  lab up: --switch= --config= --api= --json
  lab traffic: --seconds= --flow= --api= --json
  lab exec: --api=
  lab reload: --api= --json
  lab mininet: --switch= --userspace --reroute --api= --json
  benchmark controller: --switches= --flows= --time-limit= --json
  benchmark delays: --seconds= --json
  benchmark hosts: --pods= --addresses= --json
  benchmark mending: --only= --runs= --flows= --json
  benchmark soak: --reroutes= --warm-up= --json
  benchmark planner: >
    --only= --cases= --seeds= --flows= --backbones= --irregular --time-limit= --keep= --json
  benchmark paths: --backbone= --seed= --time-limit= --json
  benchmark switches: --only= --flips= --cached-flows= --json
  benchmark limits: --json
  evaluate: --quick --testbed --out= --resume --json
ryu-manager: >
  --ofp-listen-host --ofp-tcp-listen-port --ofp-ssl-listen-port --ctl-privkey --ctl-cert --ca-certs
routes:
  GET /:
    status: "200"
  GET /health:
    status: "200"
    gives: alive error ready
  GET /metrics:
    status: "200"
  GET /v1/openapi.json:
    status: "200"
  GET /v1/status:
    status: "200"
    gives: >
      connect=all connect=declared drains[].hold drains[].passing drains[].place drains[].reroutes
      drains[].safe_to_unplug drains[].state=clearing drains[].state=empty drains[].state=in_use
      drains[].state=not_connected drains[].staying drains[].switches framework journal_on_disk
      ready switches[].clock_offset_ns switches[].connected switches[].dpid switches[].keeps_time
      switches[].kind=None switches[].kind=bundles switches[].kind=ext340
      switches[].kind=ext340-multi switches[].kind=flow-mods switches[].kind=scheduled
      switches[].name switches[].timing_error_ns waiting_for warnings
  GET /v1/topology:
    status: "200"
    gives: >
      connect=all connect=declared hosts[].ip hosts[].learnt hosts[].mac hosts[].name hosts[].port
      hosts[].switch links[].buffer_assumed links[].buffer_bytes links[].capacity_bps
      links[].capacity_reported links[].delay_error_ns links[].delay_ns links[].from
      links[].from_port links[].measured links[].mtu links[].to links[].to_port links[].up positions
      switches[].dpid switches[].name switches[].ports
  GET /v1/hosts:
    status: "200"
    gives: >
      connect=all connect=declared hosts[].ip hosts[].learnt hosts[].mac hosts[].name hosts[].port
      hosts[].state=no_such_port hosts[].state=port_down hosts[].state=port_leads_to_a_switch
      hosts[].state=switch_not_connected hosts[].state=up hosts[].switch
  GET /v1/flows:
    status: "200"
    gives: >
      flows[].always_via flows[].demand_bps flows[].down_links[].from flows[].down_links[].port
      flows[].down_links[].to flows[].from flows[].installed flows[].learnt flows[].match
      flows[].name flows[].over_demand flows[].path flows[].ports flows[].rate_bps flows[].state
      flows[].to flows[].twin
  GET /v1/map:
    status: "200"
  GET /v1/reroutes:
    takes: limit
    status: "200"
    gives: >
      reroutes[].at_ns reroutes[].changed reroutes[].finished reroutes[].flip_error_ns reroutes[].id
      reroutes[].makespan_ns reroutes[].missed_commits reroutes[].name reroutes[].planning_ns
      reroutes[].reason reroutes[].scheme=at-once reroutes[].scheme=dionysus reroutes[].scheme=nop
      reroutes[].scheme=timed reroutes[].scheme=tpp reroutes[].stage reroutes[].stage_count
      reroutes[].start_ns reroutes[].state=cancelled reroutes[].state=checking reroutes[].state=done
      reroutes[].state=draining reroutes[].state=failed reroutes[].state=invalid
      reroutes[].state=planned reroutes[].state=planning reroutes[].state=queued
      reroutes[].state=recovering reroutes[].state=refused reroutes[].state=scheduled
      reroutes[].state=staging reroutes[].state=waiting reroutes[].submitted_ns
  POST /v1/reroutes:
    takes: >
      allow_overload allow_smaller_mtu at_ns detours dry_run name scheme=at-once scheme=dionysus
      scheme=nop scheme=timed scheme=tpp
    status: "202"
    gives: &record >
      at_ns changed commits[].allowed_ns commits[].at_ns commits[].flows commits[].observed_ns
      commits[].stage commits[].switch demands_bps drained finished flip_error_ns flows[].name
      flows[].new flows[].old flows[].outcome id links[].buffer_bytes links[].capacity_bps
      links[].delay_error_ns links[].delay_ns links[].from links[].from_port links[].steady_bps
      links[].to links[].to_port links[].up makespan_ns missed_commits name notes
      plan.conflict.extra_capacity[].extra_bps plan.conflict.extra_capacity[].link.from
      plan.conflict.extra_capacity[].link.port plan.conflict.extra_capacity[].link.to
      plan.conflict.flows plan.conflict.links[].from plan.conflict.links[].port
      plan.conflict.links[].to plan.format=1 plan.format=2 plan.longest_wait_ns plan.lost_bytes
      plan.lower_bound_ns plan.makespan_ns plan.paths plan.queues[].buffer_bytes
      plan.queues[].link.from plan.queues[].link.port plan.queues[].link.to
      plan.queues[].queue_bytes plan.reason plan.reordered plan.stages[].paths
      plan.stages[].settles_at_ns plan.stages[].updates plan.status=feasible plan.status=infeasible
      plan.status=optimal plan.status=unknown plan.status=unsafe plan.updates[].at_ns
      plan.updates[].flow plan.updates[].op=add plan.updates[].op=delete plan.updates[].op=modify
      plan.updates[].switch plan.utilisation.lower_bound plan.utilisation.peak plan.warnings
      plan.ways_out[].buffers[].buffer_bytes plan.ways_out[].buffers[].link.from
      plan.ways_out[].buffers[].link.port plan.ways_out[].buffers[].link.to
      plan.ways_out[].demands_bps plan.ways_out[].extra_capacity[].extra_bps
      plan.ways_out[].extra_capacity[].link.from plan.ways_out[].extra_capacity[].link.port
      plan.ways_out[].extra_capacity[].link.to plan.ways_out[].kind=buffer
      plan.ways_out[].kind=capacity plan.ways_out[].kind=demand plan.ways_out[].kind=detours
      plan.ways_out[].kind=overload plan.ways_out[].lost_bytes plan.ways_out[].message planning_ns
      problems[].file problems[].line problems[].message reason scheme=at-once scheme=dionysus
      scheme=nop scheme=timed scheme=tpp stage stage_count stages[].back stages[].paths
      stages[].start_ns start_ns state=cancelled state=checking state=done state=draining
      state=failed state=invalid state=planned state=planning state=queued state=recovering
      state=refused state=scheduled state=staging state=waiting submitted_ns timed_by_controller
      timeline_ns undrained
  GET /v1/reroutes/{id}:
    status: "200"
    gives: *record
  GET /v1/reroutes/{id}/summary:
    status: "200"
    gives: >
      at_ns changed finished flip_error_ns id makespan_ns missed_commits name planning_ns reason
      scheme=at-once scheme=dionysus scheme=nop scheme=timed scheme=tpp stage stage_count start_ns
      state=cancelled state=checking state=done state=draining state=failed state=invalid
      state=planned state=planning state=queued state=recovering state=refused state=scheduled
      state=staging state=waiting submitted_ns
  GET /v1/reroutes/{id}/picture:
    status: "200"
  POST /v1/reroutes/{id}/cancel:
    status: "202"
    gives: *record
  POST /v1/reroutes/{id}/rollback:
    takes: >
      allow_overload allow_smaller_mtu at_ns detours dry_run scheme=at-once scheme=dionysus
      scheme=nop scheme=timed scheme=tpp
    status: "202"
    gives: *record
  POST /v1/drain:
    takes: >
      allow_overload allow_smaller_mtu at_ns detours dry_run hold neighbour scheme=at-once
      scheme=dionysus scheme=nop scheme=timed scheme=tpp switch
    status: "202"
    gives: *record
  POST /v1/undrain:
    takes: >
      allow_overload allow_smaller_mtu at_ns detours dry_run neighbour restore scheme=at-once
      scheme=dionysus scheme=nop scheme=timed scheme=tpp switch
    status: "202"
    gives: *record
metrics: >
  chronicle_ready chronicle_reroutes_total:outcome chronicle_queued_reroutes
  chronicle_mends_total:kind chronicle_planning_seconds_bucket chronicle_flip_error_seconds_bucket
  chronicle_switch_connected:switch chronicle_switch_connected:dpid
  chronicle_switch_keeps_time:switch chronicle_switch_keeps_time:dpid
  chronicle_switch_clock_offset_seconds:switch chronicle_switch_clock_offset_seconds:dpid
  chronicle_switch_timing_error_seconds:switch chronicle_switch_timing_error_seconds:dpid
  chronicle_link_up:source chronicle_link_up:target chronicle_link_up:port
  chronicle_link_delay_seconds:source chronicle_link_delay_seconds:target
  chronicle_link_delay_seconds:port chronicle_link_delay_error_seconds:source
  chronicle_link_delay_error_seconds:target chronicle_link_delay_error_seconds:port
  chronicle_flow_demand_bits_per_second:flow chronicle_flow_rate_bits_per_second:flow
file keys: >
  avoid_down_links controller.api controller.connect controller.default_buffer
  controller.default_capacity controller.delay_error controller.detours controller.drain_margin
  controller.hosts_per_port controller.idle_timeout controller.journal controller.keep_reroutes
  controller.lead_time controller.probe_interval controller.repair controller.reply_timeout
  controller.require_scheduling controller.table controller.time_limit controller.timing_error
  controller.watch drain.between drain.from drain.to drain[].between drain[].from drain[].to
  flows[].always_via flows[].avoid.between flows[].avoid.from flows[].avoid.to
  flows[].avoid[].between flows[].avoid[].from flows[].avoid[].to flows[].both_ways flows[].demand
  flows[].from flows[].match.eth_dst flows[].match.eth_src flows[].match.eth_type
  flows[].match.icmpv4_code flows[].match.icmpv4_type flows[].match.icmpv6_code
  flows[].match.icmpv6_type flows[].match.ip_dscp flows[].match.ip_ecn flows[].match.ip_proto
  flows[].match.ipv4_dst flows[].match.ipv4_src flows[].match.ipv6_dst flows[].match.ipv6_flabel
  flows[].match.ipv6_src flows[].match.sctp_dst flows[].match.sctp_src flows[].match.tcp_dst
  flows[].match.tcp_src flows[].match.udp_dst flows[].match.udp_src flows[].match.vlan_pcp
  flows[].match.vlan_vid flows[].name flows[].new flows[].old flows[].remove flows[].to flows[].twin
  flows[].via.between flows[].via.from flows[].via.to flows[].via[].between flows[].via[].from
  flows[].via[].to format max_utilisation network.hosts.*.ip network.hosts.*.mac
  network.hosts.*.port network.hosts.*.switch network.links[].between network.links[].buffer
  network.links[].capacity network.links[].delay network.links[].delay_error network.links[].from
  network.links[].to network.links[].up network.positions network.switches.*.dpid
  network.switches.*.update_latency

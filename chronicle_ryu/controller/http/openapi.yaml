openapi: 3.1.0
info:
  title: Chronicle
  version: "1"
  description: >-
    Move live traffic to new paths without losing a packet. Within version 1, keys and values of
    enumerations may be added, but none is removed or changes its meaning. Keys that end in _ns are
    nanoseconds, in _bps bits per second.
servers:
  - url: http://127.0.0.1:8733
security: [{}, {token: []}]
paths:
  /:
    get:
      operationId: page
      summary: The live page.
      security: []
      responses:
        "200": {description: A page., content: {text/html: {schema: {type: string}}}}
        default: &error {$ref: "#/components/responses/Error"}
  /health:
    get:
      operationId: health
      summary: Whether the controller is alive, and ready.
      security: []
      responses:
        "200":
          description: It is alive.
          content: {application/json: {schema: {$ref: "#/components/schemas/Health"}}}
        default: *error
  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics.
      responses:
        "200": {description: The text format., content: {text/plain: {schema: {type: string}}}}
        default: *error
  /v1/openapi.json:
    get:
      operationId: description
      summary: This description.
      security: []
      responses:
        "200": {description: OpenAPI 3.1., content: {application/json: {schema: {type: object}}}}
        default: *error
  /v1/status:
    get:
      operationId: status
      summary: The switches, what the controller waits for, and its warnings.
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: *error
  /v1/topology:
    get:
      operationId: topology
      summary: The switches, the hosts, and the links with their delays.
      responses:
        "200":
          description: The topology.
          content: {application/json: {schema: {$ref: "#/components/schemas/Topology"}}}
        default: *error
  /v1/hosts:
    get:
      operationId: hosts
      summary: The declared and the learnt hosts.
      responses:
        "200":
          description: The hosts.
          content: {application/json: {schema: {$ref: "#/components/schemas/Hosts"}}}
        default: *error
  /v1/flows:
    get:
      operationId: flows
      summary: The flows, with their paths and measured rates.
      responses:
        "200":
          description: The flows, by name.
          content: {application/json: {schema: {$ref: "#/components/schemas/Flows"}}}
        default: *error
  /v1/map:
    get:
      operationId: map
      summary: The links' measured loads and the busiest flows, for the live page. Its form may change with any release.
      parameters:
        - {name: find, in: query, description: "List the flows with this in their name, or this switch on their path.", schema: {type: string}}
        - {name: switch, in: query, description: List the flows that pass this switch., schema: {type: string}}
        - {name: neighbour, in: query, description: "With `switch`, those that take the link between the two.", schema: {type: string}}
        - {name: flow, in: query, description: List this flow in any case., schema: {type: string}}
      responses:
        "200": {description: The map., content: {application/json: {schema: {type: object}}}}
        default: *error
  /v1/reroutes:
    get:
      operationId: history
      summary: The newest reroutes, in brief.
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 200}}
      responses:
        "200":
          description: The newest first.
          content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}
        default: *error
    post:
      operationId: submit
      summary: Queue a reroute. Mistakes in its file show later, as the state `invalid`.
      parameters:
        - name: name
          in: query
          description: What to call the file in messages and in the history.
          schema: {type: string, default: reroute}
        - &scheme
          name: scheme
          in: query
          description: Only `timed` is verified to be safe. The others are for comparison.
          schema: {$ref: "#/components/schemas/Scheme"}
        - &overload
          name: allow_overload
          in: query
          description: If no plan is safe, run the one with the least overload.
          schema: {type: boolean, default: false}
        - &mtu
          name: allow_smaller_mtu
          in: query
          description: Flows may move onto paths with a smaller MTU.
          schema: {type: boolean, default: false}
        - &detours
          name: detours
          in: query
          description: >-
            If there is no plan in one stage, let flows wait on temporary paths. The default is the
            setting `detours`, or true for the rollback of a reroute that had stages.
          schema: {type: boolean}
        - &dry
          name: dry_run
          in: query
          description: Plan, and send nothing.
          schema: {type: boolean, default: false}
        - &at
          name: at_ns
          in: query
          description: The Unix time of the first flip.
          schema: {type: integer, minimum: 1}
        - &hold
          name: hold
          in: query
          description: >-
            No path may take a place that it drains. If false, a path takes it when nothing else
            fits, so it is never safe to unplug.
          schema: {type: boolean, default: true}
      requestBody:
        description: A reroute file, in YAML or JSON.
        content: {application/yaml: {schema: {type: string}}}
      responses: &accepted
        "202":
          description: It is in the journal.
          content: {application/json: {schema: {$ref: "#/components/schemas/Reroute"}}}
        default: *error
  /v1/reroutes/{id}:
    get:
      operationId: reroute
      summary: A reroute's whole record.
      parameters: [&id {name: id, in: path, required: true, schema: {type: integer, minimum: 1}}]
      responses:
        "200":
          description: The record.
          content: {application/json: {schema: {$ref: "#/components/schemas/Reroute"}}}
        default: *error
  /v1/reroutes/{id}/summary:
    get:
      operationId: summary
      summary: A reroute in brief. Poll this one.
      parameters: [*id]
      responses:
        "200":
          description: The summary.
          content: {application/json: {schema: {$ref: "#/components/schemas/Summary"}}}
        default: *error
  /v1/reroutes/{id}/picture:
    get:
      operationId: picture
      summary: What the live page draws. Its form may change with any release.
      parameters: [*id]
      responses:
        "200": {description: The picture., content: {application/json: {schema: {type: object}}}}
        default: *error
  /v1/reroutes/{id}/cancel:
    post:
      operationId: cancel
      summary: Stop a reroute before its first flip, or with detours, before its last stage flips.
      parameters: [*id]
      responses: *accepted
  /v1/reroutes/{id}/rollback:
    post:
      operationId: rollback
      summary: Queue the reroute that undoes this one.
      parameters: [*id, *scheme, *overload, *mtu, *detours, *dry, *at]
      responses: *accepted
  /v1/drain:
    post:
      operationId: drain
      summary: Queue a reroute that moves every flow off a switch or a link. The drain lasts.
      parameters:
        - &switch {name: switch, in: query, required: true, schema: {type: string}}
        - &neighbour
          name: neighbour
          in: query
          description: The place is the link to this switch. `v1:3` is one of parallel links.
          schema: {type: string}
        - *hold
        - *scheme
        - *overload
        - *mtu
        - *detours
        - *dry
        - *at
      responses: *accepted
  /v1/undrain:
    post:
      operationId: undrain
      summary: Queue a reroute that ends a drain. It is `invalid` if the place is not drained.
      parameters:
        - *switch
        - *neighbour
        - name: restore
          in: query
          description: Also bring back the flows that the drain moved.
          schema: {type: boolean, default: false}
        - *scheme
        - *overload
        - *mtu
        - *detours
        - *dry
        - *at
      responses: *accepted
components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: >-
        Needed if CHRONICLE_TOKEN is set. If it is not, only root, the controller's user and whoever
        started it with sudo may POST, and others get status 403.
  responses:
    Error:
      description: >-
        400 a bad parameter; 401 no token; 403 another origin or host; 404 no such thing; 409 too
        late or too early; 413 too large; 429 the queue is full; 503 the journal or a worker failed.
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: &text {type: string}}}
  schemas:
    Health:
      type: object
      required: [alive, ready]
      properties: {alive: &flag {type: boolean}, ready: *flag}
    Status:
      type: object
      required: [framework, ready, connect, waiting_for, warnings, drains, switches]
      properties:
        framework: *text
        ready: *flag
        connect: &connect {enum: [all, declared]}
        waiting_for: &texts {type: array, items: *text}
        warnings: *texts
        journal_on_disk: {type: boolean}
        drains:
          type: array
          items:
            type: object
            required: [place, switches, hold, reroutes, state, safe_to_unplug, obstacles, passing,
              staying, unused_rules]
            properties:
              place: *text
              switches: {<<: *texts, description: "The switch, or the two ends of the link."}
              hold: *flag
              reroutes: {type: array, items: {type: integer}, description: Those that drained it.}
              state: {enum: [in use, clearing, not connected, empty]}
              safe_to_unplug: {type: boolean, description: It has no obstacle.}
              obstacles: {<<: *texts, description: What keeps it from being safe to unplug.}
              unused_rules:
                <<: *texts
                description: Other applications' rules that would use it, and have matched no packet.
              passing: {<<: *texts, description: The flows that pass it in spite of the drain.}
              staying:
                <<: *texts
                description: Those that start or end there, or take the link the other way.
        switches:
          type: array
          items:
            type: object
            required: [name, dpid, connected, kind, keeps_time, clock_offset_ns, timing_error_ns]
            properties:
              name: *text
              dpid: *text
              connected: *flag
              kind: {enum: [scheduled, ext340, ext340-multi, bundles, flow-mods, null]}
              keeps_time: {type: [boolean, "null"]}
              clock_offset_ns: &maybe {type: [integer, "null"]}
              timing_error_ns: *maybe
    Topology:
      type: object
      required: [switches, connect, hosts, links]
      properties:
        positions:
          description: The declared [x, y] of switches, by name. x grows to the east and y to the north.
          type: object
          additionalProperties: {type: array, items: {type: number}, minItems: 2, maxItems: 2}
        switches:
          type: array
          items:
            type: object
            required: [name, dpid, ports]
            properties: {name: *text, dpid: *text, ports: {type: array, items: &number {type: integer}}}
        connect: *connect
        hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}
        links:
          type: array
          items:
            $ref: "#/components/schemas/Link"
            required: [measured, capacity_reported, buffer_assumed]
            properties:
              measured: {type: boolean, description: The delay is measured and not declared.}
              capacity_reported: {type: boolean, description: The capacity is only the port's speed.}
              mtu: {<<: *maybe, description: Null until it has been measured.}
              buffer_assumed: {type: boolean, description: The buffer is the default one.}
    Host:
      type: object
      required: [name, switch, port, ip, mac, learnt]
      properties:
        name: *text
        switch: *text
        port: {type: integer, description: 4294967294 is the switch's LOCAL port.}
        ip: &maybe-text {type: [string, "null"]}
        mac: *maybe-text
        learnt: *flag
    Hosts:
      type: object
      required: [connect, hosts]
      properties:
        connect: *connect
        hosts:
          type: array
          items:
            $ref: "#/components/schemas/Host"
            required: [state]
            properties:
              state: {enum: [up, port down, no such port, port leads to a switch, switch not connected]}
    Link:
      type: object
      description: One direction.
      required: [from, to, from_port, to_port, up, capacity_bps, delay_ns, delay_error_ns, buffer_bytes]
      properties:
        from: *text
        to: *text
        from_port: *maybe
        to_port: *maybe
        up: *flag
        capacity_bps: *number
        delay_ns: *maybe
        delay_error_ns: *maybe
        buffer_bytes: *maybe
    LinkName:
      type: object
      required: [from, to, port]
      properties: {from: *text, to: *text, port: *maybe}
    Flows:
      type: object
      required: [flows]
      properties:
        flows:
          type: array
          items:
            type: object
            required: [name, match, from, to, learnt, twin, demand_bps, rate_bps, over_demand, path,
                       ports, installed, down_links]
            properties:
              name: *text
              match: {type: object, additionalProperties: *text}
              from: {<<: *maybe-text, description: "The host that sends it, if it names one."}
              to: {type: string, description: The host that receives it.}
              learnt: *flag
              twin: {<<: *maybe-text, description: The other direction of a flow that goes both ways.}
              always_via: {<<: *texts, description: The switches that all its packets must pass.}
              demand_bps: {<<: *maybe, description: "Null for `demand: measured`."}
              rate_bps: {<<: *maybe, description: Null until it has been measured.}
              over_demand: *flag
              path: *texts
              ports: {type: array, items: *maybe, description: By which it leaves for each link.}
              installed: *flag
              state: {type: string, description: "`ok` only if it is delivered; else what is wrong."}
              down_links: &links {type: array, items: &link {$ref: "#/components/schemas/LinkName"}}
    Scheme: {enum: [timed, at-once, tpp, nop, dionysus], default: timed}
    History:
      type: object
      required: [reroutes]
      properties: {reroutes: {type: array, items: {$ref: "#/components/schemas/Summary"}}}
    Summary:
      type: object
      required: [id, name, scheme, state, finished, reason, submitted_ns, at_ns, start_ns,
                 planning_ns, makespan_ns, flip_error_ns, changed]
      properties:
        id: *number
        name: *text
        scheme: {$ref: "#/components/schemas/Scheme"}
        state:
          enum: [queued, planning, staging, scheduled, draining, checking, waiting, recovering,
                 done, planned, invalid, refused, cancelled, failed]
        finished: *flag
        reason: *maybe-text
        submitted_ns: {type: integer, description: A Unix time.}
        at_ns: {<<: *maybe, description: The Unix time that was asked for.}
        start_ns: {<<: *maybe, description: The Unix time of the plan's time 0.}
        planning_ns: *maybe
        makespan_ns: *maybe
        flip_error_ns: {<<: *maybe, description: The furthest that a commit ran from its time.}
        missed_commits: {type: integer, description: How many missed the error that the plan allowed.}
        changed: {type: integer, description: How many flows it has changed.}
        stage: {type: integer, description: "With detours: the last stage to have begun, from 1."}
        stage_count: {type: integer, description: With those that are still planned.}
    Reroute:
      $ref: "#/components/schemas/Summary"
      required: [problems, timed_by_controller, notes, timeline_ns, flows, commits, links,
                 demands_bps, plan]
      properties:
        problems:
          type: array
          items:
            type: object
            required: [file, line, message]
            properties: {file: *maybe-text, line: *maybe, message: *text}
        timed_by_controller: *texts
        notes: *texts
        drained: {<<: *texts, description: "The places whose drain it begins, if it runs."}
        undrained: {<<: *texts, description: "The places whose drain it ends, if it is done."}
        timeline_ns:
          type: object
          description: The Unix time at which it last entered each state.
          additionalProperties: *number
        flows:
          type: array
          items:
            type: object
            required: [name, old, new, outcome]
            properties:
              name: *text
              old: *texts
              new: *texts
              outcome: {type: [array, "null"], items: *text, description: Null until it is known.}
        commits:
          type: array
          items:
            type: object
            required: [switch, flows, at_ns, observed_ns]
            properties:
              switch: *text
              flows: *texts
              at_ns: *number
              observed_ns: {<<: *maybe, description: When it reached packets by the switch's account.}
              allowed_ns: {<<: *maybe, description: The error that the plan allowed its flips.}
              stage: {type: integer, description: "With detours. Times count from the first stage."}
        stages:
          type: array
          description: "With detours: those that have begun. `plan` is the last that was made."
          items:
            type: object
            required: [paths, back, start_ns]
            properties:
              paths: {type: object, additionalProperties: *texts}
              back: {type: boolean, description: It leads towards the old paths.}
              start_ns: *maybe
        links:
          type: array
          description: As the plan saw them.
          items:
            $ref: "#/components/schemas/Link"
            required: [steady_bps]
            properties:
              steady_bps: {type: integer, description: The load of the flows that do not change.}
        demands_bps: {type: object, additionalProperties: *number}
        plan: {oneOf: [{type: "null"}, {$ref: "#/components/schemas/Plan"}]}
    Plan:
      $ref: "#/components/schemas/PlanOrStage"
      oneOf: [{required: [updates]}, {required: [stages]}]
      properties:
        stages:
          type: array
          items:
            $ref: "#/components/schemas/PlanOrStage"
            required: [updates, paths, settles_at_ns]
            properties: {settles_at_ns: {<<: *maybe, description: When it has drained.}}
    PlanOrStage:
      type: object
      required: [format, status, makespan_ns, lower_bound_ns]
      properties:
        format: {enum: [1, 2], description: "2 has `stages` in place of `updates`, and needs detours."}
        status: {enum: [optimal, feasible, infeasible, unknown, unsafe]}
        makespan_ns: *maybe
        lower_bound_ns: *maybe
        reason: *text
        warnings: *texts
        paths: {type: object, additionalProperties: *texts}
        utilisation:
          type: object
          description: For the goal `lowest`, as shares of capacity. No routing's peak is below the bound.
          required: [peak, lower_bound]
          properties: {peak: {type: number}, lower_bound: {type: number}}
        updates:
          type: array
          items:
            type: object
            required: [flow, switch, op, at_ns]
            properties: {flow: *text, switch: *text, op: {enum: [add, modify, delete]}, at_ns: *number}
        queues:
          type: array
          items:
            type: object
            required: [link, queue_bytes, buffer_bytes]
            properties: {link: *link, queue_bytes: *number, buffer_bytes: *number}
        longest_wait_ns: {type: integer, description: The most that queues add to a packet's trip.}
        reordered: {<<: *texts, description: The flows whose packets may overtake one another.}
        may_lose:
          type: boolean
          description: Present if real traffic may lose packets, as when TCP must share a link.
        lost_bytes: &by-flow {type: object, additionalProperties: *number}
        ways_out:
          type: array
          description: Of a refusal. Each has been planned and verified.
          items:
            type: object
            required: [kind, message]
            properties:
              kind: {enum: [buffer, capacity, demand, detours, overload]}
              message: *text
              buffers:
                type: array
                items: {type: object, properties: {link: *link, buffer_bytes: *number}}
              extra_capacity:
                type: array
                items: {type: object, properties: {link: *link, extra_bps: *number}}
              demands_bps: *by-flow
              lost_bytes: *by-flow
        conflict:
          type: object
          required: [flows, links, extra_capacity]
          properties:
            flows: *texts
            links: *links
            extra_capacity:
              type: array
              items:
                type: object
                required: [link, extra_bps]
                properties: {link: *link, extra_bps: *number}

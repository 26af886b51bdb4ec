# Take a link of a real backbone out of service, and let Chronicle choose the paths.
#
#     chronicle plan configs/abilene-drain.yaml --html abilene.html
#
# The network is Abilene, from SNDlib, through Piotr Jurkiewicz's TopoHub. A delay is the link's
# length at 200 km/ms. The flows are the eight largest of SNDlib's demand matrix, divided by 100 and
# read as Mbps, each on its shortest path. The capacities are this example's own.
x-wave: &wave {capacity: 10Gbps}
network:
  links:
    - {<<: *wave, between: [atlanta-m5, atlanta], delay: 0.7ms}
    - {<<: *wave, between: [atlanta, houston], delay: 5.4ms}
    - {<<: *wave, between: [atlanta, indianapolis], delay: 3.0ms}
    - {<<: *wave, between: [atlanta, washington], delay: 4.5ms}
    - {<<: *wave, between: [chicago, indianapolis], delay: 1.3ms}
    - {<<: *wave, between: [chicago, new-york], delay: 5.7ms}
    - {<<: *wave, between: [denver, kansas-city], delay: 3.7ms}
    - {<<: *wave, between: [denver, sunnyvale], delay: 7.6ms}
    - {<<: *wave, between: [denver, seattle], delay: 7.9ms}
    - {<<: *wave, between: [houston, kansas-city], delay: 5.1ms}
    - {<<: *wave, between: [houston, los-angeles], delay: 11.0ms}
    - {<<: *wave, between: [indianapolis, kansas-city], delay: 4.5ms}
    - {<<: *wave, between: [los-angeles, sunnyvale], delay: 2.5ms}
    - {<<: *wave, between: [new-york, washington], delay: 1.7ms}
    - {<<: *wave, between: [sunnyvale, seattle], delay: 5.7ms}
drain: [{between: [denver, kansas-city]}]
max_utilisation: lowest  # so a third flow moves, to make room for the two that must
flows:
  - name: la-chicago
    demand: 4250Mbps
    old: [los-angeles, sunnyvale, denver, kansas-city, indianapolis, chicago]
  - name: chicago-la
    demand: 3860Mbps
    old: [chicago, indianapolis, kansas-city, denver, sunnyvale, los-angeles]
  - name: chicago-houston
    demand: 3297Mbps
    old: [chicago, indianapolis, atlanta, houston]
  - name: la-houston
    demand: 1616Mbps
    old: [los-angeles, houston]
  - name: ny-chicago
    demand: 1223Mbps
    old: [new-york, chicago]
  - name: la-washington
    demand: 712Mbps
    old: [los-angeles, houston, atlanta, washington]
  - name: atlanta-la
    demand: 690Mbps
    old: [atlanta, houston, los-angeles]
  - name: atlanta-houston
    demand: 561Mbps
    old: [atlanta, houston]

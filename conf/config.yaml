defaults:
  - _self_
  - channel: paper
  - link: null
  - sites: null
  - estimator: lmmse
  - detector: mmse
  - precoder: mmse
  - power: full
  - objective: sinr
  - rounding: straight_through
  - optimizer: adam
  - scheduler: forgetful
  - design: [analytic, averaged, searched, learned]
  - experiment: step
  - task: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

direction: uplink               # uplink, downlink
bits: [2, 4, 6, 8, 10, 12, 14]  # per rail; one number or a list
budget: total                   # what bits limits: total, per_link
turns: null                     # groups of APs that take turns: a whole or half number, or best;
                                # null is best under budget=per_link, and else 1
symbols: gaussian               # gaussian, qpsk, 16qam, 64qam
receiver: statistical           # statistical, conditional, full, fitted
method: null                    # model, exact, simulated; null is exact where that holds
max_order: 15                   # last Hermite order of the exact method
seed: 0
snr_shift_db: 0                 # added to every gain, on any network
baseline: null                  # of the gains; null is analytic, or else the first design

csi: perfect                    # perfect, estimated
robust: true                    # count estimation error as noise; false trusts the estimate
pilots:
  length: null                  # null is one pilot for each user
  kind: dft                     # dft, hadamard, random
  assignment: greedy            # greedy, random
  comb: null                    # n puts each pilot on every n-th carrier, and interpolates
  sent: samples                 # what an AP quantizes: its samples, or its own estimates
impairments:                    # each level may be a range, as in [0.99, 1]
  packet_loss: 0.0              # the chance that an AP's packet of data is lost
  ageing: 1.0                   # the correlation of the data's channel with the pilots'
  speed_kmh: null               # in place of ageing, with the next two
  delay_ms: 1.0
  carrier_ghz: 1.9
  interferer_db: null           # one more user, who sends no pilot
  phase_noise_deg: 0.0
  told: true                    # whether plans and the receiver know their powers
block_length: 200               # symbols in a coherence block
bandwidth_hz: 20e6
ofdm:
  carriers: 1
  taps: 1                       # equally strong
  tdl: null                     # in their place, one of 3GPP's delay profiles: A to E
  delay_spread_ns: 100          # of that profile
  spacing_khz: 30               # between carriers
  domain: time                  # time, as in CPRI; frequency, as in O-RAN
max_modulation_bits: 8          # per symbol: caps usable_rate
code_rate: null                 # of a 5G LDPC code; adds block_error_rate

uplink:
  decoder_knows: block          # each user's gain in each block, or only its mean
  fadings: null                 # over which that mean is taken; null is 64
downlink:
  ap_power: 1.0                 # each AP's limit, over a user's power in the uplink
  users_know: block             # their gain in each block, or only its mean
  fadings: null                 # over which means are taken; null is 1, or 64 for mean
pusch: null                     # a 5G uplink; link=5g and channel=umi set it

trainer:
  max_steps: 80
  batch_size: 16                # drops in a step, on each device
  learning_rate: 0.08
  gradient_clip: null           # the longest gradient, by its norm
  repeats: 1                    # training seeds for each design that trains
  method: null                  # null is the method of the evaluation
  num_symbols: 256              # in each block, when training is simulated
  start_ratio: 1.0              # first step, over that of (12)
  validation_drops: 64
  validate_every: 20            # steps between validations and checkpoints
  search_drops: 128             # for designs that search instead of training
  first_case_only: false        # fit in a study's first case, and reuse that in the others
  accelerator: auto             # auto is cuda where there is one, else cpu
  devices: 1

evaluation:
  num_drops: 1000
  num_symbols: 2000             # in each block, when the evaluation is simulated
  always_hold_out: false        # test on half of a file, even if nothing is fitted to the rest
  save_sinr: false              # write each user's SINR in each test drop

precision: 32                   # 32, 64
memory_gb: 3.0                  # batches are cut to fit this, in each process

study: compare
trained_in: null                # a run whose trained links to take; fhtorch evaluate sets it
sweep: {}                       # settings that the study varies, each with its values
reports: []
options: {}                     # the study's own

hydra:
  output_subdir: null
  job:
    name: fhtorch
    chdir: false
  run:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ${hydra.job.num}
  help:
    header: |
      Fronthaul quantization in cell-free massive MIMO.

        fhtorch [KEY=VALUE ...]    run an experiment
        fhtorch score TASK design=[NAME]
                                   the bits that a design saves against the best rivals
        fhtorch resume FOLDER      finish a run that was stopped
        fhtorch evaluate FOLDER [KEY=VALUE ...]
                                   a run's trained links in another setting
        fhtorch merge FOLDER ...   merge a sweep into one table and figure
        fhtorch report FOLDER      redraw a run, with PDF figures and LaTeX tables
        fhtorch plot FOLDER --x KEY --y COLUMN
                                   any result against any key or result
        fhtorch inspect FILE       list what a file holds, and how to read it
        fhtorch check              hold this machine against double precision
        fhtorch benchmark          time the layers beside their peers
    footer: ""

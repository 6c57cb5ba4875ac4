format_version: 4
versions:
  python: 3.11.7
  fhtorch: 0.3.0
  torch: 2.13.0+cpu
  numpy: 2.4.6
  scipy: 1.17.1
  lightning: 2.6.6
  hydra-core: 1.3.8
  tensorboard: 2.22.0
inputs: {}
sizes:
  ? ''
  : num_aps: 3
    num_users: 4
    antennas_per_ap: 2
cases:
  ? ''
  : direction: uplink
    bits: 3
    budget: per_link
    turns: 1
    symbols: 16qam
    receiver: statistical
    method: null
    max_order: 15
    seed: 0
    snr_shift_db: 0
    baseline: null
    csi: estimated
    robust: true
    pilots:
      length: 24
      kind: dft
      assignment: greedy
      comb: null
    impairments:
      packet_loss: 0.0
      ageing: 1.0
      speed_kmh: null
      delay_ms: 1.0
      carrier_ghz: 1.9
      interferer_db: null
      phase_noise_deg: 0.0
      told: true
    block_length: 168
    bandwidth_hz: 20000000.0
    ofdm:
      carriers: 1
      taps: 1
      tdl: null
      delay_spread_ns: 100
      spacing_khz: 30
      domain: time
    max_modulation_bits: 8
    code_rate: null
    downlink:
      ap_power: 1.0
      users_know: block
      fadings: null
    pusch:
      mcs: 14
      estimator: lmmse
    trainer:
      max_steps: 6
      batch_size: 2
      learning_rate: 0.08
      gradient_clip: null
      repeats: 1
      method: null
      num_symbols: 64
      start_ratio: 1.0
      validation_drops: 2
      validate_every: 3
      search_drops: 2
      first_case_only: false
      accelerator: auto
      devices: 1
    evaluation:
      num_drops: 4
      num_symbols: 200
      save_sinr: false
    precision: 32
    memory_gb: 3.0
    study: compare
    trained_in: null
    reports:
    - gains
    options: {}
    channel:
      _target_: fhtorch.UMiChannel
      num_aps: 3
      num_users: 4
      antennas_per_ap: 2
      resource_blocks: 2
      side_m: 200
      speed_kmh: 0
      carrier_ghz: 3.5
      snr_db: 25
      plan_age_slots: 0
    estimator:
      _target_: fhtorch.ChannelEstimator
    detector:
      _target_: fhtorch.MMSEDetector
    precoder:
      _target_: fhtorch.CentralPrecoder
      power: equal
    power: null
    objective:
      _target_: fhtorch.objectives.mean_sinr_db
      _partial_: true
    rounding:
      _target_: fhtorch.StraightThrough
    optimizer:
      _target_: torch.optim.Adam
      betas:
      - 0.7
      - 0.99
    scheduler:
      _target_: fhtorch.ForgetfulDecay
    design:
      bfp:
        bits_as: width
        codec:
          _target_: fhtorch.BlockFloatingPoint
          centred: true
      planned:
        codec:
          _target_: fhtorch.PlannedCodec
          rounds: 80
        rivals:
        - transform
        - planned_bfp
    choices:
      experiment: step
      channel: umi
      estimator: lmmse
      detector: mmse
      precoder: mmse
      power: full
      objective: sinr
      rounding: straight_through
      optimizer: adam
      scheduler: forgetful

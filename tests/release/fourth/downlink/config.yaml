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
  : num_aps: 8
    num_users: 3
    antennas_per_ap: 1
cases:
  ? ''
  : direction: downlink
    bits: 3
    budget: per_link
    turns: 1
    symbols: gaussian
    receiver: statistical
    method: null
    max_order: 15
    seed: 0
    snr_shift_db: 0
    baseline: null
    csi: perfect
    robust: true
    pilots:
      length: null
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
    block_length: 200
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
    pusch: null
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
      _target_: fhtorch.ChannelGenerator
      num_aps: 8
      num_users: 3
      antennas_per_ap: 1
      side_m: 1000
      wrap_around: false
      height_m: 0
      edge_snr_db: 20
      angular_spread_deg: null
      rician_factor_db: null
      deployment_seed: null
      path_loss:
        _target_: fhtorch.ThreeSlopePathLoss
        near_m: 10
        far_m: 100
        near_exponent: 2
        far_exponent: 3.5
      shadowing:
        _target_: fhtorch.LinkShadowing
        std_db: 8
        decorrelation_m: null
      ap_placement: null
      user_placement: null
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
      analytic:
        quantizer:
          _target_: fhtorch.UniformQuantizer
      learned:
        quantizer:
          _target_: fhtorch.UniformQuantizer
          learnable: true
        rivals:
        - analytic
        - searched
        - state_evolution
      shaped:
        codec:
          _target_: fhtorch.NoiseShaping
          learnable: true
        search: true
        search_drops: 12
        rivals:
        - analytic
        - searched
        - error_aware
    choices:
      experiment: step
      channel: paper
      estimator: lmmse
      detector: mmse
      precoder: mmse
      power: full
      objective: sinr
      rounding: straight_through
      optimizer: adam
      scheduler: forgetful

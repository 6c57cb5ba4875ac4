format_version: 2
versions:
  python: 3.11.7
  fhtorch: 0.2.0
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
    antennas_per_ap: 2
cases:
  ? ''
  : bits: 2
    budget: total
    symbols: gaussian
    receiver: statistical
    method: null
    max_order: 15
    seed: 0
    csi: perfect
    robust: true
    pilots:
      length: null
      kind: dft
      assignment: greedy
    block_length: 200
    bandwidth_hz: 20000000.0
    ofdm:
      carriers: 1
      taps: 1
      domain: time
    max_modulation_bits: 8
    code_rate: null
    trainer:
      max_steps: 20
      batch_size: 4
      learning_rate: 0.08
      method: null
      num_symbols: 256
      start_ratio: 1.0
      validation_drops: 8
      validate_every: 10
      search_drops: 128
      first_case_only: false
      accelerator: auto
      devices: 1
    evaluation:
      num_drops: 8
      num_symbols: 200
      save_sinr: false
    precision: 32
    memory_gb: 3.0
    study: compare
    reports:
    - gains
    - frontier
    - twins
    options: {}
    channel:
      _target_: fhtorch.ChannelGenerator
      num_aps: 8
      num_users: 3
      antennas_per_ap: 2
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
    detector:
      _target_: fhtorch.MMSEDetector
    power: null
    objective:
      _target_: fhtorch.objectives.mean_sinr_db
      _partial_: true
    rounding:
      _target_: fhtorch.StraightThrough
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
      bfp:
        bits_as: width
        codec:
          _target_: fhtorch.BlockFloatingPoint
          centred: true
      entropy:
        codec:
          _target_: fhtorch.EntropyCodec
        rivals:
        - analytic
        - blind
        - allocated
      learned_rates:
        codec:
          _target_: fhtorch.LearnedRates
        training_method: model
        effort: 2
        learning_rate: 0.01
        rivals:
        - entropy
      modulo:
        codec:
          _target_: fhtorch.ModuloCodec
      coarse:
        codec:
          _target_: tests.parts.Coarse
    choices:
      experiment: step
      channel: paper
      detector: mmse
      power: full
      objective: sinr
      rounding: straight_through

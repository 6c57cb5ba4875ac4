format_version: 1
versions:
  python: 3.11.7
  fhtorch: 0.1.0
  torch: 2.13.0+cpu
  numpy: 2.4.6
  scipy: 1.17.1
  lightning: 2.6.6
  hydra-core: 1.3.8
  tensorboard: 2.22.0
inputs: {}
cases:
  ? ''
  : bits: 4
    symbols: gaussian
    receiver: statistical
    method: null
    max_order: 15
    seed: 0
    csi: estimated
    robust: true
    pilots:
      length: null
      kind: dft
      assignment: greedy
    block_length: 200
    bandwidth_hz: 20000000.0
    trainer:
      max_steps: 5
      batch_size: 16
      learning_rate: 0.08
      method: null
      num_symbols: 256
      start_ratio: 1.0
      validation_drops: 16
      validate_every: 20
      search_drops: 192
      first_case_only: false
      accelerator: auto
      devices: 1
    evaluation:
      num_drops: 3
      num_symbols: 2000
    precision: 32
    memory_gb: 3.0
    study: compare
    reports:
    - gains
    options: {}
    channel:
      _target_: fhtorch.ChannelGenerator
      num_aps: 8
      num_users: 2
      antennas_per_ap: 1
      side_m: 1000
      wrap_around: false
      height_m: 0
      edge_snr_db: 20
      rician_factor_db: null
      deployment_seed: 0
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
    objective:
      _target_: fhtorch.lab.objectives.mean_sinr_db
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
      two_steps:
        quantizer:
          _target_: fhtorch.UniformQuantizer
          learnable: true
        pilot_quantizer:
          _target_: fhtorch.UniformQuantizer
          learnable: true
        start: learned
        rivals:
        - analytic
        - learned
      per_ap:
        quantizer:
          _target_: fhtorch.PerAPQuantizer
        start: learned
        learning_rate: 0.02
        rivals:
        - analytic
        - learned
      network:
        quantizer:
          _target_: fhtorch.StepNetwork
          width: 16
        start: learned
        learning_rate: 0.02
        rivals:
        - analytic
        - learned
        - agc
      nonuniform:
        quantizer:
          _target_: fhtorch.NonuniformQuantizer
          learnable: true
          num_knots: 8
        rivals:
        - lloyd_max
        - learned
      allocated:
        quantizer:
          _target_: fhtorch.AllocatedBits
        rivals:
        - analytic
        - selected
    choices:
      experiment: step
      channel: paper
      detector: mmse
      objective: sinr
      rounding: straight_through

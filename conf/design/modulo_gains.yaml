# Modulo words whose steps are searched on fading that is made up from the large-scale gains.
modulo_gains:
  codec:
    _target_: fhtorch.ModuloCodec
    needs: gains
  rivals: [entropy, modulo_closed]

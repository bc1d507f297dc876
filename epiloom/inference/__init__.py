"""What commands share: parameter spaces, observations, losses, samplers and intervals."""

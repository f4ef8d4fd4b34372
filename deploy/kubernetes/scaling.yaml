apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: voxmend
spec:
  maxUnavailable: 10%
  selector:
    matchLabels: {app: voxmend}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: voxmend
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: voxmend}
  minReplicas: 2
  maxReplicas: 50
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
  behavior:
    # Calls are long, so pods go slowly.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Percent, value: 10, periodSeconds: 60}

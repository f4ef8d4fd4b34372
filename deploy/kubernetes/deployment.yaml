apiVersion: apps/v1
kind: Deployment
metadata:
  name: voxmend
spec:
  selector:
    matchLabels: {app: voxmend}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  template:
    metadata:
      labels: {app: voxmend}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      automountServiceAccountToken: false
      # The service would otherwise set VOXMEND_PORT to its own address.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 320
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: voxmend}
      containers:
        - name: voxmend
          image: voxmend:0.4.0 # Push it to your own registry, and name that here.
          ports:
            - {name: http, containerPort: 8000}
          env:
            # Each pod would otherwise make a key of its own.
            - name: VOXMEND_API_KEYS
              valueFrom:
                secretKeyRef: {name: voxmend, key: api-keys}
            - {name: VOXMEND_DRAIN_S, value: "300"}
          # One worker to a pod. A limit on CPU would throttle it in bursts, which calls would hear.
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {memory: 1536Mi}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          lifecycle:
            # Routes to the pod take a moment to go.
            preStop:
              exec: {command: [sleep, "5"]}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 8Gi}
